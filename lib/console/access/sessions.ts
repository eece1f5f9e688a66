/** Who is signed in. It is kept in memory only, so a restart signs everyone out. */
import type { Cancel, Clock } from "../../base/clock.ts";
import { HOUR } from "../../base/time.ts";
import { hashOf, newCredential } from "./users.ts";

export const SESSION_LIFETIME: number = 12 * HOUR;
/** For each passkey, so that nobody can push out another's. */
export const MAX_SESSIONS = 8;

export class Sessions {
  /** By the hash of their cookies, oldest first. */
  readonly #open = new Map<string, { readonly passkey: string; readonly cancel: Cancel }>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Gives the cookie's value. */
  start(passkey: string): string {
    const own = [...this.#open].filter(([, session]) => session.passkey === passkey);
    if (own.length >= MAX_SESSIONS) this.#end(own[0]![0]);
    const cookie = newCredential();
    const hash = hashOf(cookie);
    const cancel = this.#clock.at(this.#clock.now() + SESSION_LIFETIME, () => this.#end(hash));
    this.#open.set(hash, { passkey, cancel });
    return cookie;
  }

  /** The id of the passkey that started it. A session is worth nothing once that is revoked. */
  passkeyOf(cookie: string): string | undefined {
    return this.#open.get(hashOf(cookie))?.passkey;
  }

  end(cookie: string): void {
    this.#end(hashOf(cookie));
  }

  #end(hash: string): void {
    this.#open.get(hash)?.cancel();
    this.#open.delete(hash);
  }
}
