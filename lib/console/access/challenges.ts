/**
 * Challenges that are each good for one purpose, once. They are signed and not stored, so that a
 * stranger who asks for a million cannot push out the one that an operator is answering.
 */
import { Buffer } from "node:buffer";
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import type { Clock } from "../../base/clock.ts";
import { MINUTE } from "../../base/time.ts";

export const CHALLENGE_LIFETIME: number = 5 * MINUTE;

/** The deadline and some randomness, then their tag. */
const HEAD = 24;
const TAG = 32;

export class Challenges {
  readonly #key: Uint8Array = randomBytes(32);
  /** The used challenges. Only an accepted answer adds one, so strangers cannot fill this. */
  readonly #spent = new Set<string>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  #tag(head: Uint8Array, purpose: string): Uint8Array {
    return createHmac("sha256", this.#key).update(head).update(purpose).digest();
  }

  issue(purpose: string): Uint8Array<ArrayBuffer> {
    const head = randomBytes(HEAD);
    head.writeDoubleBE(this.#clock.now() + CHALLENGE_LIFETIME);
    return new Uint8Array([...head, ...this.#tag(head, purpose)]);
  }

  /** `challenge` is in base64url, as the browser reports it. */
  isOpen(challenge: string, purpose: string): boolean {
    const bytes = Buffer.from(challenge, "base64url");
    return bytes.length === HEAD + TAG && bytes.toString("base64url") === challenge &&
      timingSafeEqual(bytes.subarray(HEAD), this.#tag(bytes.subarray(0, HEAD), purpose)) &&
      this.#clock.now() < bytes.readDoubleBE() && !this.#spent.has(challenge);
  }

  /** Marks a challenge as used. False if it has expired or was used already. */
  spend(challenge: string, purpose: string): boolean {
    if (!this.isOpen(challenge, purpose)) return false;
    this.#spent.add(challenge);
    this.#clock.at(this.#clock.now() + CHALLENGE_LIFETIME, () => this.#spent.delete(challenge));
    return true;
  }
}
