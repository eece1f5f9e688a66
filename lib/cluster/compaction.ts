/**
 * Keeps etcd's history bounded where nobody else does. etcd keeps every heartbeat until it is
 * compacted, and when it is full it refuses every program's writes.
 *
 * Compacting takes the history of all keys. So where other programs may have keys, it waits until
 * the servers' own history is large, which leaves etcd time to compact itself.
 */
import type { Log } from "../system/log.ts";
import type { Entry, Gateway } from "./gateway.ts";

/** Between one and two of these is kept, in bytes. */
const STEP_ALONE: number = 2 ** 20;
const STEP_SHARED: number = 128 * 2 ** 20;
/** About what etcd adds to each value. */
const OVERHEAD = 100;

export class Compaction {
  /** The revision at which the step began, and the bytes since. */
  #mark = Infinity;
  #written = 0;
  #nextLook = STEP_ALONE;
  #revision = 0;
  #warned = false;

  constructor(readonly log: Log) {}

  count({ key, value = "", revision }: Entry): void {
    // A wiped or restored etcd goes back.
    this.#mark = Math.min(this.#mark, revision);
    this.#revision = revision;
    this.#written += key.length + value.length + OVERHEAD;
  }

  /** Never throws. */
  async trim(gateway: Pick<Gateway, "isOursAlone" | "compact">): Promise<void> {
    if (this.#written < this.#nextLook) return;
    this.#nextLook = this.#written + STEP_ALONE;
    const alone = await gateway.isOursAlone().catch(() => false);
    if (!alone && this.#written < STEP_SHARED) return;
    const mark = this.#mark;
    [this.#mark, this.#written, this.#nextLook] = [this.#revision, 0, STEP_ALONE];
    // It fails if somebody else has been first.
    const compacted = await gateway.compact(mark).then(() => true, () => false);
    if (!compacted || alone || this.#warned) return;
    this.#warned = true;
    this.log.warning(
      "Compacted etcd's history, that of other programs too, so that it does not fill up. " +
        "To keep this from happening, give etcd a short --auto-compaction-retention",
    );
  }
}
