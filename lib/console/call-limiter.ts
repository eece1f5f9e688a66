/**
 * A semaphore for calls to the server, whose socket takes few connections. Each call has a time
 * limit. Reads and actions use separate limiters, so no amount of reading can hold up an approval.
 */
export class CallLimiter {
  #free: number;
  readonly #waiting = new Set<() => void>();
  readonly #timeLimit: number;

  constructor(atOnce: number, timeLimit: number) {
    this.#free = atOnce;
    this.#timeLimit = timeLimit;
  }

  /** Waits for a slot, which is held until the caller or the time limit aborts the result. */
  async start(): Promise<AbortController> {
    const call = new AbortController();
    const timer = setTimeout(() => call.abort(), this.#timeLimit);
    const { promise, resolve } = Promise.withResolvers<void>();
    call.signal.addEventListener("abort", () => {
      clearTimeout(timer);
      if (this.#waiting.delete(resolve)) return resolve();
      const [next] = this.#waiting;
      if (next && this.#waiting.delete(next)) next();
      else this.#free++;
    });
    if (this.#free === 0) {
      this.#waiting.add(resolve);
      await promise;
    } else this.#free--;
    return call;
  }

  async run<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const call = await this.start();
    try {
      return await work(call.signal);
    } finally {
      call.abort();
    }
  }
}
