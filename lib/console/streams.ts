/** Endless responses. Each user has a limit, and they end when that user's access does. */
import { SECOND } from "../base/time.ts";
import { delay } from "../system/clock.ts";
import type { ChangeListener, FleetCache } from "./fleet-cache.ts";

/** How often an idle stream checks that its user still has access. */
const RECHECK: number = SECOND;
/** A page takes a few missed pings to mean that it has lost the console. See assets/live.js. */
const PAGE_PING: number = SECOND;
/** The least time between two refreshes of a page. */
const PAUSE: number = SECOND / 2;

export class Streams {
  /** Oldest first, with their users. */
  readonly #open = new Map<AbortController, string>();

  constructor(readonly perUser: number, readonly inAll: number) {}

  /** At a limit the oldest stream ends, since a phone that changes networks leaves dead ones. */
  start(user: string, stillAllowed: () => boolean): AbortController {
    const own = [...this.#open].filter(([, name]) => name === user).map(([stream]) => stream);
    if (own.length >= this.perUser || this.#open.size >= this.inAll) {
      (own[0] ?? this.#open.keys().next().value!).abort();
    }
    const stream = new AbortController();
    const timer = setInterval(() => stillAllowed() || stream.abort(), RECHECK);
    this.#open.set(stream, user);
    stream.signal.addEventListener("abort", () => {
      clearInterval(timer);
      this.#open.delete(stream);
    });
    return stream;
  }
}

/**
 * Reads `source` no faster than the caller does, and only while that caller has access. `call` is
 * aborted when the body ends for any reason.
 */
export function bodyOf(
  source: AsyncIterable<Uint8Array>,
  call: AbortController,
  stillAllowed: () => boolean,
): ReadableStream<Uint8Array> {
  const pieces = source[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(body): Promise<void> {
      const next = await pieces.next().catch(() => undefined);
      if (next && !next.done && stillAllowed()) return body.enqueue(next.value);
      call.abort();
      body.close();
    },
    cancel: () => call.abort(),
  });
}

/** Server-sent events that tell a page to fetch itself again. With `about`, for that client only. */
export async function* refreshEvents(
  fleet: FleetCache,
  about: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  let changed = true;
  let wake = (): void => {};
  const listener: ChangeListener = (name) => {
    if (about !== undefined && name !== undefined && name !== about) return;
    changed = true;
    wake();
  };
  fleet.listeners.add(listener);
  const timer = setInterval(() => wake(), PAGE_PING);
  signal.addEventListener("abort", () => {
    fleet.listeners.delete(listener);
    clearInterval(timer);
    wake();
  });
  while (!signal.aborted) {
    const event = `data: ${changed ? "changed" : "ping"}\n\n`;
    changed = false;
    yield new TextEncoder().encode(event);
    await delay(PAUSE);
    if (!changed && !signal.aborted) await new Promise<void>((resolve) => wake = resolve);
  }
}
