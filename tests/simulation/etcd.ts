/** An etcd in memory, and connections to it that have latency and can be cut. */
import { SECOND } from "./time.ts";

export class Etcd {
  up = true;
  keys = new Map();
  /** Every change. Its revision is its place here, from 1. */
  changes = [];
  #connections = new Set();

  constructor(chance) {
    this.chance = chance;
  }

  /** Without a `value`, deletes the key. */
  put(key, value) {
    const entry = { key, value, revision: this.changes.length + 1 };
    this.changes.push(entry);
    if (value === undefined) this.keys.delete(key);
    else this.keys.set(key, entry);
    for (const connection of this.#connections) connection.deliver();
    return entry;
  }

  /** It comes back from a backup that has only its first `revision` changes. */
  restore(revision) {
    for (const connection of this.#connections) connection.close(new Error("it restarted"));
    const kept = this.changes.slice(0, revision);
    [this.keys, this.changes] = [new Map(), []];
    for (const { key, value } of kept) this.put(key, value);
  }

  /** `host.cut` says whether the host's network is down, and `host.slow` holds its watch up. */
  connect(clock, host) {
    const { promise: failure, reject } = Promise.withResolvers();
    failure.catch(() => {});
    const reachable = () => this.up && !host.cut;
    const latency = () => 1 + this.chance.below(15);
    const call = async (work) => {
      await clock.sleep(latency());
      const done = reachable() && !connection.closed;
      const result = done && work();
      // The answer can be lost after the work has been done.
      await clock.sleep(done ? latency() : 0);
      if (done && reachable() && !connection.closed) return result;
      await Promise.race([failure, clock.sleep(3 * SECOND)]);
      throw new Error("it does not answer");
    };
    let watch;
    const connection = {
      endpoint: "etcd",
      closed: false,
      fault: "it does not answer",
      open: () => call(() => {}),
      close: (reason) => {
        connection.closed = true;
        this.#connections.delete(connection);
        reject(reason);
      },
      list: async (take) => {
        const [entries, revision] = await call(
          () => [[...this.keys.values()], this.changes.length],
        );
        entries.sort((a, b) => a.key < b.key ? -1 : 1).forEach(take);
        return revision;
      },
      watch: (revision, take) => {
        watch = { revision, take, pending: false };
        connection.deliver();
        return failure;
      },
      deliver: () => {
        if (clock.ended) this.#connections.delete(connection);
        if (watch === undefined || watch.pending) return;
        watch.pending = true;
        clock.at(clock.now() + latency(), () => {
          watch.pending = false;
          if (!reachable() || host.slow) return;
          while (!connection.closed && watch.revision < this.changes.length) {
            watch.take(this.changes[watch.revision++]);
          }
        });
      },
      put: (key, value) => call(() => this.put(key, value)),
      probe: (starts) =>
        call(() => {
          const probed = [...this.keys.values()]
            .filter(({ key }) => starts.some((start) => key.startsWith(start)));
          return Math.max(0, ...probed.map(({ revision }) => revision));
        }),
      swap: (writes, marker) =>
        call(() => {
          const fits = writes.every(({ key, revision }) =>
            revision === (this.keys.get(key)?.revision ?? 0)
          );
          const entries = writes.map(({ key, value }) =>
            fits
              ? this.put(key, value)
              : this.keys.get(key) ?? { key, revision: this.changes.length }
          );
          if (fits) this.put(marker, "");
          return entries;
        }),
      hasOnly: () => Promise.resolve(false),
      versions: () => Promise.resolve(new Map()),
    };
    this.#connections.add(connection);
    return connection;
  }
}
