/** Servers in one process, on clocks that the test moves, around an etcd in memory. */
import { Member } from "../../lib/cluster/member.ts";
import { Station } from "../support/station.ts";
import { configOf, OPERATOR, recordingLog } from "../support/world.ts";

export const keyOf = (name) => new TextEncoder().encode(name).toHex().toUpperCase().padEnd(64, "0");
export const TIMEOUT = 30_000;
export const machine = (name, rest) =>
  configOf(name, {
    keyId: keyOf(name),
    timeout: TIMEOUT,
    extendedTimeout: 3 * TIMEOUT,
    interval: TIMEOUT / 3,
    ...rest,
  });

const STEP = 500;

class Server extends Station {
  /** The machines whose checks pass here. */
  sees = new Set();
  /** Changes that have yet to reach it. Undefined while it has no connection. */
  inbox;
  cut = false;
  /** Its watch is held up. */
  slow = false;
  down = true;

  constructor(name, clients) {
    super();
    this.checker = ({ name }) => ({ takes: 10, status: this.sees.has(name) ? 0 : 1 });
    Object.assign(this, { name, clients });
  }

  /** Starts it, or starts it again. `alone` runs it without etcd. */
  async boot({ clients = this.clients, alone = false, prefix = "/", ...how } = {}) {
    await (this.clock ? this.restart(clients, how) : this.start(clients));
    const { registry, roster, store } = this;
    const { log, lines } = recordingLog();
    const core = { registry, roster, store, log };
    const member = alone ? undefined : new Member({ name: this.name, prefix }, core, () => {});
    Object.assign(this, { clients, member, warnings: lines, inbox: undefined, down: false });
  }

  enable(name) {
    this.registry.enable(this.client(name), OPERATOR);
    return this.store.save();
  }

  admits = (name) => this.serves(keyOf(name));
}

export class Simulation {
  keys = new Map();
  /** Every change that etcd has had. */
  history = [];

  static async of(clients, names = ["a", "b", "c"]) {
    const simulation = new Simulation();
    simulation.servers = names.map((name) => new Server(name, clients));
    for (const server of simulation.servers) {
      for (const { name } of clients) server.sees.add(name);
      await server.boot();
    }
    await simulation.run(2000);
    return simulation;
  }

  /** Without a `value`, deletes the key. */
  put(key, value) {
    const entry = { key, value, revision: this.history.length + 1 };
    this.history.push(entry);
    if (value === undefined) this.keys.delete(key);
    else this.keys.set(key, entry);
    for (const { inbox } of this.servers) inbox?.push(entry);
    return entry;
  }

  /** etcd comes back with only its first `revision` changes. */
  restore(revision) {
    for (const server of this.servers) server.inbox = undefined;
    const kept = this.history.slice(0, revision);
    [this.keys, this.history] = [new Map(), []];
    for (const { key, value } of kept) this.put(key, value);
  }

  /** The names of the servers that would serve the machine. */
  admitting = (name) =>
    this.servers.filter((server) => !server.down && server.admits(name)).map(({ name }) => name)
      .join("");

  async run(ms) {
    for (let passed = 0; passed < ms; passed += STEP) {
      const running = this.servers.filter(({ down }) => !down);
      await Promise.all(running.map((server) => server.run(STEP)));
      for (const server of this.servers) this.#talk(server);
      for (const server of this.servers) this.#listen(server);
    }
  }

  #talk(server) {
    const { member } = server;
    if (server.down || !member) return void (server.inbox = undefined);
    member.keepTime();
    if (server.cut) server.inbox = undefined;
    else if (server.inbox === undefined) {
      member.beginSession();
      for (const entry of this.keys.values()) member.find(entry);
      member.book.listed();
      server.inbox = [];
    }
    if (member.touch.holds !== server.inTouch) member.book.noteTouch(member.touch.holds);
    server.inTouch = member.touch.holds;
    if (server.cut) return;
    for (const { key, revision, value } of member.verdictWrites(100)) {
      const stored = this.keys.get(key);
      const fits = revision === (stored?.revision ?? 0);
      member.find(fits ? this.put(key, value) : stored ?? { key, revision: this.history.length });
    }
    const bulletin = member.bulletin();
    this.put(member.bulletinKey, JSON.stringify(bulletin));
    member.requests.told(bulletin);
  }

  #listen({ slow, inbox = [], member }) {
    if (!slow) { for (const entry of inbox.splice(0)) member.hear(entry); }
  }
}
