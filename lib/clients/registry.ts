/** The clients that the server has, by name and by key, with their locks, secrets and approvals. */
import type { Clock } from "../base/clock.ts";
import { Approvals } from "./approvals.ts";
import { Client, type Context } from "./client.ts";
import type { Actor, Events } from "./events.ts";
import { Timing } from "./expiry.ts";
import { LockOuts } from "./lock-outs.ts";
import { Outages } from "./outages.ts";
import type { Refusal } from "./history.ts";
import type { ClientRecord } from "./record.ts";
import { Secrets } from "./secrets.ts";
import { type ClientConfig, type Override, SETTING_NAMES } from "./settings.ts";

/** A section, with all else that is known of its client. */
export type ClientData = { readonly config: ClientConfig; readonly record: ClientRecord };

export class Registry {
  readonly clock: Clock;
  readonly events: Events;
  readonly lockOuts: LockOuts;
  readonly secrets: Secrets;
  readonly approvals: Approvals;
  readonly outages: Outages;
  readonly #context: Context;
  #byName = new Map<string, Client>();
  #byKey = new Map<string, Client>();
  /** For a key that several clients have, all of them in order. */
  #twins = new Map<string, Client[]>();

  constructor({ clock, events }: { readonly clock: Clock; readonly events: Events }) {
    this.clock = clock;
    this.events = events;
    const lockOuts = this.lockOuts = new LockOuts(this, clock, events);
    this.secrets = new Secrets(events);
    this.approvals = new Approvals(clock, events);
    const outages = this.outages = new Outages(clock, (change) => {
      for (const client of this.#byName.values()) client.apply(change);
    });
    this.#context = { clock, events, lockOuts, outages, timing: new Timing(clock) };
  }

  get size(): number {
    return this.#byName.size;
  }

  /** In the order of the configuration. */
  all(): Client[] {
    return [...this.#byName.values()];
  }

  byName(name: string): Client | undefined {
    return this.#byName.get(name);
  }

  /** The client that the key is served as: of several, the first. */
  byKey(keyId: string): Client | undefined {
    return this.#byKey.get(keyId);
  }

  /** Every client that has the key. */
  holdersOf(keyId: string): readonly Client[] {
    const first = keyId === "" ? undefined : this.#byKey.get(keyId);
    return this.#twins.get(keyId) ?? (first ? [first] : []);
  }

  /**
   * Why the client may not be served at this moment, whoever asks and whatever an operator answers.
   * The release of a secret, `--why` and `status` all go by this.
   */
  refusalOf(
    client: Client,
  ): Extract<Refusal, "disabled" | "unconfirmed" | "out_of_touch"> | undefined {
    if (this.#byName.get(client.name) !== client) return "disabled"; // It has been removed.
    // Neither may wait for its timer.
    client.expireIfDue();
    if (this.lockOuts.isDisputed(client)) this.lockOuts.review(client);
    if (!client.enabled) return "disabled";
    if (this.outages.isRefusing()) return "out_of_touch";
    return client.standing.state === "unconfirmed" ? "unconfirmed" : undefined;
  }

  dataOf(client: Client): ClientData {
    return { config: client.config, record: { ...client.record, ...this.secrets.runTime(client) } };
  }

  /** Where the client runs with something else than the configuration says. */
  overridesOf(client: Client): Override[] {
    const { config, settings } = client;
    const names: Override[] = SETTING_NAMES.filter((name) =>
      config.settings[name] !== settings[name]
    );
    if (this.secrets.isOverridden(client)) names.push("secret");
    if (client.enabled && !config.enabled) names.push("enabled");
    return names;
  }

  /** Goes back to what the configuration says of `names`. That never lifts a lock. */
  unset(client: Client, names: readonly Override[], actor: Actor): void {
    const { settings, enabled } = client.config;
    const dropped = SETTING_NAMES.filter((name) => names.includes(name));
    client.change(Object.fromEntries(dropped.map((name) => [name, settings[name]])), actor);
    if (names.includes("secret")) this.secrets.set(client, undefined, actor);
    if (names.includes("enabled") && !enabled && client.enabled) {
      this.lockOuts.disableAsConfigured(client, actor);
    }
  }

  /** To be called every second. */
  tick(): void {
    this.outages.tick();
    this.lockOuts.tick();
  }

  /**
   * Makes the clients exactly `sections`. One that is here already keeps its waiting connections.
   * Without an `actor`, this is start-up, and no client is announced as new.
   */
  populate(sections: readonly ClientData[], actor?: Actor): void {
    const by = actor ?? { kind: "config" };
    const old = this.#byName;
    const staying = new Set(old.size === 0 ? [] : sections.map(({ config }) => config.name));
    for (const client of this.all()) if (!staying.has(client.name)) this.#drop(client, by);

    [this.#byName, this.#byKey, this.#twins] = [new Map(), new Map(), new Map()];
    for (const { config, record } of sections) {
      const { name, keyId } = config;
      const client = old.get(name) ?? new Client(config, record, this.#context);
      const first = this.#byKey.get(keyId);
      this.#byName.set(name, client);
      if (first === undefined) this.#byKey.set(keyId, client);
      else if (this.#twins.has(keyId)) this.#twins.get(keyId)!.push(client);
      else if (keyId !== "") this.#twins.set(keyId, [first, client]);
    }
    for (const { config, record } of sections) {
      const client = this.#byName.get(config.name)!;
      if (!old.has(config.name)) {
        this.secrets.restore(client, record);
        if (actor) this.events.emit({ type: "added", client, actor });
      } else {
        if (record.sightings === undefined) client.forgetSightings();
        if (config !== client.config) this.#reconfigure(client, { config, record }, by);
      }
      this.lockOuts.review(client, by);
      if (client.deadline <= this.clock.now()) client.expireIfDue(actor ? "timeout" : "downtime");
    }
  }

  /** If another section has the key, it is served as that from now on, under the same locks. */
  remove(client: Client, actor: Actor): void {
    const { keyId } = client.config;
    const others = this.holdersOf(keyId).filter((holder) => holder !== client);
    const [heir] = others;
    if (others.length > 1) this.#twins.set(keyId, others);
    else this.#twins.delete(keyId);
    if (this.#byKey.get(keyId) === client) {
      if (heir === undefined) this.#byKey.delete(keyId);
      else {
        this.#byKey.set(keyId, heir);
        this.lockOuts.table.copy([{ from: { ...heir.config, shadowed: true }, to: heir.config }]);
        heir.forgetSightings(); // They are not of the machine that the key stood for.
        this.lockOuts.review(heir, actor);
      }
    }
    this.#drop(client, actor);
  }

  #reconfigure(client: Client, { config, record }: ClientData, actor: Actor): void {
    const secret = this.secrets.of(client);
    // An answer, given or awaited, was about the old key.
    if (config.keyId !== client.config.keyId) this.approvals.interrupt(client);
    this.secrets.restore(client, record);
    client.reconfigure(config, actor);
    this.secrets.reportChange(client, secret, actor);
    client.restore(record, actor);
  }

  #drop(client: Client, actor: Actor): void {
    this.#byName.delete(client.name);
    client.stopTimer();
    this.secrets.restore(client, {});
    this.events.emit({ type: "removed", client, actor });
  }
}
