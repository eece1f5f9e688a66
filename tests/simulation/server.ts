/** A simulated host, which runs the real core, cluster and release of secrets. */
import { runCommand } from "../../lib/checker/command.ts";
import { Proofs } from "../../lib/checker/proofs.ts";
import { Events } from "../../lib/clients/events.ts";
import { Registry } from "../../lib/clients/registry.ts";
import { join } from "../../lib/cluster/cluster.ts";
import { Core } from "../../lib/daemon/core.ts";
import { StateFile } from "../../lib/state/state-file.ts";
import { createLog } from "../../lib/system/log.ts";
import { release } from "../../lib/unlock/release.ts";
import { Disk } from "./disk.ts";
import { ProcessClock, SECOND } from "./time.ts";

export const OPERATOR = { kind: "operator", uid: 1000 };
export const EXTENDED_TIMEOUT = 30 * SECOND;

export const keyOf = (word) => new TextEncoder().encode(word).toHex().toUpperCase().padEnd(64, "0");

const FINDINGS_OF_SSHD = { answering: "proved", stalling: "no_answer", penalising: "turned_away" };
const HOST_KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIFhmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZm";

/** A section of a simulated clients.conf is `{ name, host, key, enabled, timeout, interval }`. */
function configOf({ name, key, enabled = true, ...settings }, { guarded }) {
  return {
    name,
    keyId: keyOf(key),
    fingerprint: "",
    secret: new TextEncoder().encode(`secret of ${key}`),
    enabled,
    allowFrom: [],
    ...guarded && { refuseWhileUp: true, hostKeys: [HOST_KEY] },
    settings: {
      checker: guarded ? "@ssh" : "check",
      extendedTimeout: EXTENDED_TIMEOUT,
      approvalDelay: 0,
      approvalDuration: SECOND,
      approvedByDefault: true,
      ...settings,
    },
  };
}

export class Server {
  /** Its running process, if it has one. */
  process;
  cut = false;
  canSpawn = true;
  lines = [];

  /** `setup` has its name, `sections`, `clustered`, `required`, `skew` and whom it `sees`. */
  constructor(world, setup) {
    Object.assign(this, { world, disk: new Disk(world.chance) }, structuredClone(setup));
  }

  /** It has started, and is neither paused nor stopping. */
  get serving() {
    const { ready, clock } = this.process ?? {};
    return Boolean(ready) && this.world.timeline.now >= clock.pausedUntil;
  }

  get fleet() {
    const clients = this.sections.map((each) => configOf(each, this.world.machines[each.host]));
    return { clients, hasMainFile: true, skipped: [] };
  }

  client = (name) => this.process.registry.byName(name);

  /** Whether the holder of the key would be served now. */
  admits(keyId) {
    const { registry } = this.process;
    const client = registry.byKey(keyId);
    return client !== undefined && registry.refusalOf(client) === undefined;
  }

  async start() {
    if (this.process) return;
    const { world, name, clustered, required } = this;
    const clock = new ProcessClock(world.timeline, this);
    const { saved, reserve } = this.disk.load();
    const registry = new Registry({ clock, events: new Events((error) => world.fail(error)) });
    const log = createLog("WARNING", (_, line) => this.lines.push(line));
    const file = new StateFile(this.disk.open(clock), undefined, reserve);
    const checks = this.#checks(clock, log);
    const core = new Core({ registry, file, saved, checks, slots: 2, clustered, log });
    const process = this.process = { clock, registry, core, checks, ready: false };
    if (this.heard) registry.events.listen((event) => this.heard.push(event));
    world.oracle?.watch(this, saved);
    const recorded = this.#loading(() => core.start(this.fleet, saved));
    const settings = { name, required, endpoints: ["etcd"] };
    if (clustered) {
      process.sharing = await join(settings, core, () => world.etcd.connect(clock, this));
    }
    await recorded;
    process.ready = !process.stopping;
  }

  reload() {
    return this.#loading(() => this.process.core.loader.reload(this.fleet, OPERATOR));
  }

  crash() {
    if (!this.process) return;
    this.world.oracle?.ended(this);
    this.process.clock.ended = true;
    this.process = undefined;
    this.disk.losePower();
  }

  async stop() {
    const { process } = this;
    if (!this.serving) return this.crash();
    Object.assign(process, { ready: false, stopping: true });
    process.core.stop();
    await Promise.all([process.core.store.save().catch(() => {}), process.sharing?.stop()]);
    await process.core.store.finish().catch(() => {});
    if (this.process === process) this.crash();
  }

  /** The holder of `key` asks. Resolves to the secret that it is sent, if any. */
  async ask(key) {
    const keyId = keyOf(key);
    const client = this.serving && this.process.registry.byKey(keyId);
    if (!client) return undefined;
    let sent;
    const finish = (secret) => Promise.resolve(sent = secret && new TextDecoder().decode(secret));
    const peer = { keyId, finish, departure: () => new Promise(() => {}) };
    const visit = { peer, address: "fe80::1", beginWaiting: () => true, endWaiting() {} };
    await release(this.process.registry, client, visit, this.process.checks);
    return sent;
  }

  #loading(load) {
    return this.world.oracle ? this.world.oracle.loading(this, load) : load();
  }

  #checks(clock, log) {
    const { machines, chance } = this.world;
    /** "machine", "impostor", or nothing. */
    const answerer = async (host) => {
      await clock.sleep(5 + chance.below(300));
      const { state, impostor } = machines[host];
      if (!this.sees.includes(host)) return undefined;
      return state === "up" ? "machine" : impostor ? "impostor" : undefined;
    };
    const shell = {
      start: (host) => ({
        exit: this.canSpawn
          ? answerer(host).then((who) =>
            who ? { code: 0, stderr: "" } : { code: 1, stderr: "no Büro" }
          )
          : Promise.reject(new Error("Resource temporarily unavailable")),
        end() {},
      }),
    };
    // An impostor claims to have no algorithm in common, so as to get the weaker check.
    const findings = { impostor: "no_proof", undefined: "no_answer" };
    const prove = async ({ host }) => {
      if (!this.canSpawn) throw new Error("Too many open files");
      const who = await answerer(host);
      const { sshd, proxy } = machines[host];
      const finding = who === "machine" ? FINDINGS_OF_SSHD[sshd] : findings[who];
      return { finding, detail: "", absent: who === undefined && !proxy };
    };
    const probe = async (target, _signal, onConnection) => {
      const result = await prove(target);
      if (!result.absent) onConnection();
      return result;
    };
    const proofs = new Proofs(clock, { prove, probe }, shell, log);
    return {
      isUp: (client) => proofs.isUp(client),
      shares: () => false,
      needsSlot: () => true,
      start(client) {
        const { host } = client.settings;
        const proof = { keys: [{ blob: new TextEncoder().encode(host) }], hasCommand: true };
        const check = machines[host].ssh
          ? proofs.start(client, proof, host)
          : runCommand(shell, host);
        return { command: host, ...check };
      },
    };
  }
}
