/**
 * Carries the clients from the main thread to the worker as they are read, so that a large fleet is
 * never in memory twice. The secrets of a batch lie in one buffer, which is moved and not copied.
 */
import type { ClientConfig } from "../clients/settings.ts";

/** Where a secret is in the batch's buffer, or the index of an earlier client with that secret. */
type SecretPlace = { readonly start: number; readonly length: number } | number;

export type ClientBatch = {
  readonly clients: readonly (Omit<ClientConfig, "secret"> & { readonly secret: SecretPlace })[];
  readonly secrets: ArrayBuffer;
};

/** Small enough that a batch is freed before it reaches the old generation of the heap. */
const BATCH_CLIENTS = 250;
const BATCH_BYTES: number = 2 ** 20;

export class Packer {
  #clients: ClientBatch["clients"][number][] = [];
  #secrets: Uint8Array[] = [];
  #bytes = 0;
  #count = 0;
  readonly #firstWith = new WeakMap<Uint8Array, number>();
  readonly #send: (batch: ClientBatch) => void;

  constructor(send: (batch: ClientBatch) => void) {
    this.#send = send;
  }

  add(client: ClientConfig): void {
    let secret: SecretPlace | undefined = this.#firstWith.get(client.secret);
    if (secret === undefined) {
      secret = { start: this.#bytes, length: client.secret.length };
      this.#firstWith.set(client.secret, this.#count);
      this.#secrets.push(client.secret);
      this.#bytes += secret.length;
    }
    this.#count++;
    this.#clients.push({ ...client, secret });
    if (this.#clients.length >= BATCH_CLIENTS || this.#bytes >= BATCH_BYTES) this.flush();
  }

  flush(): void {
    const packed = new Uint8Array(this.#bytes);
    this.#secrets.reduce((at, secret) => (packed.set(secret, at), at + secret.length), 0);
    this.#send({ clients: this.#clients, secrets: packed.buffer });
    [this.#clients, this.#secrets, this.#bytes] = [[], [], 0];
  }
}

/** Adds a batch to the `clients` that came before it. */
export function unpack(batch: ClientBatch, clients: ClientConfig[]): void {
  for (const client of batch.clients) {
    const place = client.secret;
    const secret = typeof place === "number"
      ? clients[place]!.secret
      : new Uint8Array(batch.secrets, place.start, place.length);
    // Each string that crosses between threads is a copy, and most clients have the same checker.
    const checker = clients.at(-1)?.settings.checker;
    if (checker === client.settings.checker) Object.assign(client.settings, { checker });
    clients.push({ ...client, secret });
  }
}
