/**
 * Opens the secrets that came from the Python server, which takes a tenth of a second each. The
 * server serves meanwhile: a machine that asks has its own opened next.
 */
import { reasonOf } from "../base/errors.ts";
import type { Client } from "../clients/client.ts";
import type { Registry } from "../clients/registry.ts";
import type { Secrets } from "../clients/secrets.ts";
import { sameSecret } from "../clients/settings.ts";
import type { Log } from "../system/log.ts";

export class ImportedSecrets {
  readonly #asked = new Map<Client, PromiseWithResolvers<void>>();
  readonly #others = new Set<Client>();
  #working = false;
  readonly #secrets: Secrets;
  readonly #log: Log;

  constructor(registry: Registry, log: Log) {
    this.#secrets = registry.secrets;
    this.#log = log;
    for (const client of registry.all()) this.#admit(client);
    registry.events.listen((event) => {
      if (event.type === "added") this.#admit(event.client);
    });
  }

  /** Resolves once the client's secret is the right one. */
  open(client: Client): Promise<void> {
    const waiting = this.#asked.get(client) ?? Promise.withResolvers<void>();
    this.#asked.set(client, waiting);
    this.#work();
    return waiting.promise;
  }

  stop(): void {
    this.#others.clear();
  }

  #admit(client: Client): void {
    if (this.#secrets.runTime(client).closedSecret?.kind !== "imported") return;
    this.#others.add(client);
    this.#work();
  }

  async #work(): Promise<void> {
    if (this.#working) return;
    this.#working = true;
    for (;;) {
      const [client] = this.#asked.size > 0 ? this.#asked.keys() : this.#others;
      if (client === undefined) break;
      await this.#openNow(client);
      this.#others.delete(client);
      this.#asked.get(client)?.resolve();
      this.#asked.delete(client);
    }
    this.#working = false;
  }

  async #openNow(client: Client): Promise<void> {
    const { config } = client;
    const { closedSecret } = this.#secrets.runTime(client);
    if (closedSecret?.kind !== "imported") return;
    try {
      const { openLegacySecret } = await import("./legacy-secret.ts");
      const secret = await openLegacySecret(
        Uint8Array.fromBase64(closedSecret.text),
        config.secret,
        this.#asked.has(client),
      );
      // An operator or a reload may have been quicker.
      if (this.#secrets.runTime(client).closedSecret?.kind !== "imported") return;
      if (!sameSecret(client.config.secret, config.secret)) return await this.#openNow(client);
      const differs = secret !== undefined && !sameSecret(secret, config.secret);
      this.#secrets.setQuietly(client, differs ? secret : undefined);
    } catch (error) {
      this.#log.error(`Cannot open the imported secret of ${client.name}: ${reasonOf(error)}`);
    }
  }
}
