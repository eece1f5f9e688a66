/** The core of a server, wired as the daemon wires it, on a disk in memory and a clock that the test moves. */
import { Events } from "../../lib/clients/events.ts";
import { Registry } from "../../lib/clients/registry.ts";
import { Core } from "../../lib/daemon/core.ts";
import { decodeState } from "../../lib/state/decode.ts";
import { tableOf } from "../../lib/state/saved.ts";
import { StateFile } from "../../lib/state/state-file.ts";
import { FakeClock, OPERATOR, recordingLog, START } from "./world.ts";

export const fleetOf = (clients, rest) => ({ clients, hasMainFile: true, skipped: [], ...rest });

export class Disk {
  path = "/state";
  files = new Map();
  /** Each write, as its kind and its text. */
  writes = [];

  get text() {
    return this.files.get("clients.json");
  }

  get state() {
    return this.text === undefined ? undefined : decodeState(() => [this.text]);
  }

  recordOf(name) {
    return this.state.clients.find((client) => client.name === name).record;
  }

  /** The strongest lock that the saved state has on the section. */
  lockOn(name) {
    const { configured: { keyId } } = this.state.clients.find((client) => client.name === name);
    return tableOf(this.state).locksOn({ name, keyId })[0];
  }

  replace(name, pieces) {
    // The simulation's disk has a reserve. This one has no room for it.
    if (name.endsWith(".reserve")) return Promise.reject(new Error("No space left on device"));
    return this.#write("snapshot", name, "", [...pieces].join(""));
  }

  append(name, size, line) {
    if (this.files.get(name)?.length !== size) return Promise.reject(new Error("changed"));
    return this.#write("line", name, this.files.get(name), line);
  }

  async #write(kind, name, before, text) {
    await this.hold;
    if (this.full) throw new Error("No space left on device");
    this.writes.push({ kind, text });
    this.files.set(name, before + text);
    return before.length + text.length;
  }
}

/**
 * `checker(client)` tells how a check will go: `{ takes, status }`. Without it, none is run.
 * `fraction` places each first check.
 */
export class Station {
  disk = new Disk();
  heard = [];
  wall = START;

  constructor({ checker, fraction = () => 0.99, slots = 64, listener = () => {} } = {}) {
    Object.assign(this, { checker, fraction, slots, listener });
  }

  async start(clients, rest) {
    const clock = this.clock = new FakeClock();
    clock.wallOffset = this.wall;
    const events = new Events((error) => {
      throw error;
    });
    const { log, lines } = recordingLog();
    const saved = this.disk.state;
    this.lines = lines;
    this.registry = new Registry({ clock, events });
    const checks = {
      shares: () => false,
      needsSlot: () => true,
      start: (client) => this.#check(client),
    };
    const file = new StateFile(this.disk);
    const { registry, slots } = this;
    const core = this.core = new Core({ registry, file, saved, checks, slots, log });
    const { store, loader, scheduler } = core;
    Object.assign(this, { store, loader, scheduler });
    events.listen((event) => event.type === "property" || this.heard.push(event));
    events.listen(this.listener);
    scheduler.start = (all) => all.forEach((client) => scheduler.admit(client, this.fraction()));
    if (!this.checker) scheduler.admit = scheduler.follow = () => {};
    await core.start(fleetOf(clients, rest), saved);
    await store.save().catch(() => {});
    return this;
  }

  #check(client) {
    const { clock } = this;
    const { takes, status = 0 } = this.checker(client);
    const { promise: result, resolve } = Promise.withResolvers();
    // After a pause the runtime's timers come before the news that a process has ended.
    const finish = () => clock.at(clock.now() + 1, () => resolve({ status, stderr: "" }));
    return { command: client.settings.checker, result, end: clock.at(clock.now() + takes, finish) };
  }

  client = (name) => this.registry.byName(name);
  /** Whether the holder of `keyId` would get a secret. */
  serves = (keyId) => {
    const client = this.registry.byKey(keyId);
    return client !== undefined && this.registry.refusalOf(client) === undefined;
  };
  of = (type) => this.heard.filter((event) => event.type === type);
  run = (ms) => this.clock.advance(ms);
  pause = (ms) => void (this.clock.time += ms);

  async reload(clients, rest) {
    const lines = this.loader.reload(fleetOf(clients, rest), OPERATOR);
    await this.store.save();
    return lines;
  }

  async disable(name) {
    this.registry.lockOuts.disable(this.client(name), OPERATOR);
    await this.store.save();
  }

  async enable(name) {
    this.registry.lockOuts.enable(this.client(name), OPERATOR);
    await this.store.save();
  }

  timeOut = (name) => this.registry.lockOuts.timeOut(this.client(name), "timeout");
  secretOf = (name) => this.registry.secrets.of(this.client(name));
  setSecret = (name, secret) => this.registry.secrets.set(this.client(name), secret, OPERATOR);

  /** `down` may be negative, for a wall clock that is set back meanwhile. */
  async restart(clients, { down = 0, crash = false, ...rest } = {}) {
    if (!crash) {
      this.core.stop();
      await this.store.finish();
    }
    this.wall = this.clock.now() + this.clock.offset() + down;
    return await this.start(clients, rest);
  }
}
