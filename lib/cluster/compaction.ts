/**
 * Watches over etcd's history. etcd keeps every heartbeat until it is compacted, and when it is full
 * it refuses every program's writes.
 *
 * Compacting takes the history of all keys, so the servers do it only where they can see that
 * nobody else uses etcd. Anywhere else they only warn when their own history has grown large.
 */
import type { Clock } from "../base/clock.ts";
import { reasonOf } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import type { Log } from "../system/log.ts";
import { HEARTBEATS, OUR_KEYS } from "./formats.ts";
import type { Entry, Gateway } from "./gateway.ts";

const MIB: number = 2 ** 20;
/** Between one and two of these is kept, in bytes. */
const STEP: number = MIB;
/** A sixteenth of etcd's default quota. packaging/prometheus/alerts.yml has the same figure. */
const TOO_LARGE: number = 128 * MIB;
/** About what etcd adds to each value, and what a heartbeat without news takes in all. */
const OVERHEAD = 100;
const PLAIN_HEARTBEAT = 500;
const LOOK_EVERY: number = 30 * SECOND;
/** A program whose keys come and go counts as a user for so long after its last write. */
const REMEMBERED: number = 86_400 * SECOND;

type Etcd = Pick<Gateway, "hasOnly" | "compact" | "versions">;

export class Compaction {
  /** About how much of etcd's history is the servers' heartbeats. Undefined until it is measured. */
  bytes?: number;
  /** Says that the history is too large, and what to do. */
  warning?: string;

  /** The revision at which the step began, and the bytes since. */
  #mark = Infinity;
  #written = 0;
  /** The latest revision that has been seen, and the oldest that etcd may still have. */
  #revision = 0;
  #oldest = 1;
  readonly #heartbeats = { count: 0, bytes: 0 };
  #othersWrote = -Infinity;
  /** Why etcd refused the last compaction. */
  #refusal?: string;
  #nextLook = -Infinity;
  #looking = false;

  constructor(readonly clock: Clock, readonly log: Log) {}

  /** A watch begins after `revision`. A wiped or restored etcd has gone back. */
  begin(revision: number): void {
    [this.#revision, this.#oldest] = [revision, 1];
    this.#mark = Math.min(this.#mark, revision);
  }

  count({ key, value = "", revision }: Entry): void {
    // Each revision changes some key, so one that the watch skips was made outside the prefix.
    const isOurs = revision <= this.#revision + 1 &&
      OUR_KEYS.some((start) => key.startsWith(start));
    if (!isOurs) this.#othersWrote = this.clock.now();
    this.#revision = revision;
    const bytes = key.length + value.length + OVERHEAD;
    this.#written += bytes;
    if (!key.startsWith(HEARTBEATS)) return;
    this.#heartbeats.count++;
    this.#heartbeats.bytes += bytes;
  }

  /** To be called every second. Never throws. */
  async look(etcd: Etcd): Promise<void> {
    if (this.#looking || (this.#written < STEP && this.clock.now() < this.#nextLook)) return;
    this.#looking = true;
    this.#nextLook = this.clock.now() + LOOK_EVERY;
    try {
      if (this.#written >= STEP) await this.#compact(etcd);
      const bytes = this.bytes = await this.#measure(etcd);
      if (bytes > TOO_LARGE) await this.#warn(etcd, bytes);
      else this.warning = undefined;
    } catch (error) {
      this.log.debug(`Cannot look at etcd's history: ${printable(reasonOf(error))}`);
    } finally {
      this.#looking = false;
    }
  }

  /** Why others may be using etcd. Undefined if it is certain that they are not. */
  async #whyShared(etcd: Etcd): Promise<string | undefined> {
    const isAlone = await etcd.hasOnly(OUR_KEYS);
    if (isAlone === undefined) return "their login may not see whether others use it";
    if (!isAlone || this.clock.now() - this.#othersWrote < REMEMBERED) return "others use it too";
  }

  async #compact(etcd: Etcd): Promise<void> {
    const mark = this.#mark;
    [this.#mark, this.#written] = [this.#revision, 0];
    const obstacle = await this.#whyShared(etcd);
    if (obstacle) return this.log.debug(`The servers do not compact etcd, because ${obstacle}`);
    // Another server, or etcd itself, may have been first.
    if (!await etcd.versions(HEARTBEATS, Math.max(mark - 1, 1))) return;
    const before = this.#refusal;
    this.#refusal = await etcd.compact(mark)
      ? undefined
      : "it lets only a login with the role root do that";
    if (this.#refusal === undefined || before !== undefined) return;
    this.log.warning(
      `Cannot compact etcd's history: ${this.#refusal}. Set etcd's --auto-compaction-retention`,
    );
  }

  /** etcd counts the writes of each key, so those from before this server started count too. */
  async #measure(etcd: Etcd): Promise<number> {
    const then = await this.#oldestVersions(etcd);
    let writes = 0;
    for (const [key, version] of await etcd.versions(HEARTBEATS) ?? []) {
      writes += version - (then.get(key) ?? 0);
    }
    const { count, bytes } = this.#heartbeats;
    const seen = Math.min(writes, count);
    return Math.round(seen * bytes / Math.max(count, 1)) + (writes - seen) * PLAIN_HEARTBEAT;
  }

  /** etcd does not say how far it has been compacted, so that is found by bisection. */
  async #oldestVersions(etcd: Etcd): Promise<ReadonlyMap<string, number>> {
    let versions = await etcd.versions(HEARTBEATS, this.#oldest);
    if (versions) return versions;
    let [gone, kept] = [this.#oldest, this.#revision + 1];
    while (kept - gone > 1) {
      const middle = Math.floor((gone + kept) / 2);
      const found = await etcd.versions(HEARTBEATS, middle);
      if (found) [kept, versions] = [middle, found];
      else gone = middle;
    }
    if (versions === undefined) throw new Error("it has just been compacted");
    this.#oldest = kept;
    return versions;
  }

  async #warn(etcd: Etcd, bytes: number): Promise<void> {
    const obstacle = await this.#whyShared(etcd) ?? this.#refusal;
    const isNew = this.warning === undefined;
    this.warning = `etcd keeps about ${Math.round(bytes / MIB)} MiB of the servers' history` +
      (obstacle ? `, and they do not compact it, because ${obstacle}` : "") +
      ". Give etcd a short --auto-compaction-retention, or it will fill up";
    if (isNew) this.log.warning(this.warning);
  }
}
