/** One client's life: enabled or locked out, confirmed by checks, asked about, served or refused. */
import { type Clock, wallTime } from "../base/clock.ts";
import { Approval, type Outcome, type Request } from "./approval.ts";
import { identityChanges, settingChanges } from "./changes.ts";
import type { Actor, ClientEvent, Events, Property } from "./events.ts";
import { Expiry, type Timing } from "./expiry.ts";
import {
  type By,
  type Cause,
  type CheckResult,
  type ClientRecord,
  type ClosedSecret,
  CRASHED,
  type History,
  type Imposture,
  isImposture,
  type LockOut,
  type Refusal,
} from "./record.ts";
import {
  type ClientConfig,
  type Override,
  sameSecret,
  SETTING_NAMES,
  type Settings,
} from "./settings.ts";
import { healthOf, outranks, readmitted, RENEWED, shifted, type Turn } from "./standing.ts";

export type Surroundings = {
  readonly clock: Clock;
  readonly events: Events;
  readonly timing: Timing;
};

const WATCHED_HISTORY = [
  "lastEnabled",
  "lastCheckedOk",
  "lastCheckerStatus",
  "lastApprovalRequest",
] as const;

export class Client {
  #config: ClientConfig;
  #settings: Settings;
  #secret?: Uint8Array;
  #closedSecret?: ClosedSecret;
  #lockOut?: LockOut;
  #history: History;
  #approvalPending = false;
  /** Made when it is first needed, which for most clients is never. */
  #approval?: Approval;
  readonly #expiry: Expiry;
  readonly #clock: Clock;
  readonly #events: Events;

  constructor(config: ClientConfig, record: ClientRecord, { clock, events, timing }: Surroundings) {
    this.#config = config;
    this.#settings = record.settings;
    this.#secret = record.secret;
    this.#closedSecret = record.closedSecret;
    this.#history = record.history;
    this.#clock = clock;
    this.#events = events;
    this.#expiry = new Expiry(timing, this);
    if (!record.standing.enabled) this.#lockOut = record.standing;
    else this.#expiry.set(record.standing.expires - clock.offset(), record.settings.timeout);
  }

  get name(): string {
    return this.#config.name;
  }
  get config(): ClientConfig {
    return this.#config;
  }
  get settings(): Settings {
    return this.#settings;
  }
  get history(): History {
    return this.#history;
  }
  get secret(): Uint8Array {
    return this.#secret ?? this.#config.secret;
  }
  get lockOut(): LockOut | undefined {
    return this.#lockOut;
  }
  get enabled(): boolean {
    return this.#lockOut === undefined;
  }
  /** On the monotonic clock. Infinity while it is locked out. */
  get deadline(): number {
    return this.#expiry.deadline;
  }
  /** On the wall clock. */
  get expires(): number | undefined {
    return this.enabled ? Math.round(this.#expiry.deadline + this.#clock.offset()) : undefined;
  }
  get runningChecker(): string | undefined {
    return this.#expiry.runningChecker;
  }
  /** How long the server has stood still during its running check. */
  get checkPaused(): number {
    return this.#expiry.paused;
  }
  get failing(): boolean {
    return healthOf(this.#history) === "failing";
  }
  get approvalPending(): boolean {
    return this.#approvalPending;
  }
  /** The connections that wait for an answer, oldest first. */
  get requests(): readonly Request[] {
    return this.#approval?.requests ?? [];
  }
  get waiting(): number {
    return this.requests.length;
  }
  get answer(): boolean | undefined {
    return this.#approval?.answer;
  }
  get closedSecret(): ClosedSecret | undefined {
    return this.#closedSecret;
  }
  /** Where it runs with something else than the configuration says. */
  get overrides(): Override[] {
    const { settings, secret, enabled } = this.#config;
    const names: Override[] = SETTING_NAMES.filter((name) =>
      settings[name] !== this.#settings[name]
    );
    if (this.#secret && !sameSecret(this.#secret, secret)) names.push("secret");
    if (this.enabled && !enabled) names.push("enabled");
    return names;
  }
  get record(): ClientRecord {
    return {
      settings: this.#settings,
      secret: this.#secret,
      closedSecret: this.#closedSecret,
      standing: this.#lockOut ?? { enabled: true, expires: this.expires! },
      history: this.#history,
    };
  }

  #emit(event: ClientEvent): void {
    this.#events.emit({ ...event, client: this });
  }

  #notify(property: Property): void {
    this.#events.emit({ type: "property", property, client: this });
  }

  #remember(news: Partial<History>): void {
    const before = this.#history;
    this.#history = { ...before, ...news };
    for (const name of WATCHED_HISTORY) {
      if (before[name] !== this.#history[name]) this.#notify(name);
    }
  }

  #expireAt(deadline: number): void {
    this.#expiry.set(deadline, this.#settings.timeout);
    this.#notify("expires");
  }

  #expireIn(duration: number): void {
    if (!this.enabled) return;
    if (this.#history.warned || this.#history.reprieved) this.#remember(RENEWED);
    this.#expireAt(this.#clock.now() + duration);
  }

  /** Warns of its expiry, or locks it out, if that is due, though the timer may not have fired. */
  expireIfDue(): void {
    const [now, { deadline }, { timeout }] = [this.#clock.now(), this, this.#settings];
    if (now < deadline - timeout / 2) return;
    if (now < deadline) {
      const next = this.#warnIfFailing() ? deadline : now + timeout / 10;
      return this.#expiry.wakeAt(Math.min(next, deadline));
    }
    const lastMoment = this.#expiry.lastMoment(this.#history, timeout);
    if (now < lastMoment) this.#expiry.wakeAt(lastMoment);
    else this.#timeOut();
  }

  #timeOut(): void {
    const command = this.runningChecker;
    if (command !== undefined && !this.failing) {
      const stderr = "It was still running when the client timed out.";
      this.#remember({
        lastCheck: { at: wallTime(this.#clock), command, status: CRASHED, stderr },
      });
    }
    this.disable("timeout");
  }

  #warnIfFailing(): boolean {
    if (this.#history.warned) return true;
    if (!this.failing && !this.#expiry.hangs(this.#settings.timeout)) return false;
    this.#remember({ warned: true });
    this.#emit({ type: "expiring" });
    return true;
  }

  /** An operator's goes through the registry, which knows who else has the key. */
  enable(actor: Actor, deadline: number = this.#clock.now() + this.#settings.timeout): void {
    if (this.enabled) return;
    this.#lockOut = undefined;
    this.#expiry.set(deadline, this.#settings.timeout);
    this.#notify("enabled");
    this.#remember(readmitted(this.#history, wallTime(this.#clock)));
    this.#notify("expires");
    this.#emit({ type: "enabled", actor });
  }

  /** An operator's goes through the registry, which knows who else has the key. */
  disable(cause: Cause, { uid, user, server, since }: By & { readonly since?: number } = {}): void {
    if (!outranks(cause, this.#lockOut)) return;
    const { enabled } = this;
    since ??= wallTime(this.#clock);
    const lockOut: LockOut = this.#lockOut = { enabled: false, cause, since, uid, user, server };
    if (enabled) {
      this.retire();
      this.#notify("expires");
      this.#notify("enabled");
    }
    this.#emit({ type: "disabled", lockOut });
  }

  /** Stops its timer and ends its waits. */
  retire(): void {
    this.#expiry.set(Infinity, 0);
    this.#approval?.interrupt();
  }

  /** Keeps its deadline, but no longer acts on it. */
  freeze(): void {
    this.#expiry.wakeAt(Infinity);
  }

  /** Another server has seen it, so it lives at least until `deadline`, on the monotonic clock. */
  keepAlive(deadline: number): void {
    if (deadline > this.deadline) this.#expireIn(deadline - this.#clock.now());
  }

  /** It has been seen alive, by its checker or by `actor`. */
  confirm(actor?: Actor): void {
    this.#remember({
      lastCheckedOk: wallTime(this.#clock),
      lastCheckerStatus: 0,
      excused: undefined,
    });
    this.#expireIn(this.#settings.timeout);
    if (actor) this.#emit({ type: "changed", change: "confirmed to be up", actor });
  }

  change(news: Partial<Settings>, actor: Actor): void {
    const { timeout } = this.#settings;
    this.#adopt({ ...this.#settings, ...news }, actor);
    if (this.#settings.timeout === timeout || !this.enabled) return;
    this.#expireAt(shifted(this.deadline, timeout, this.#settings.timeout));
    if (this.deadline <= this.#clock.now()) this.disable("timeout");
  }

  #adopt(after: Settings, actor: Actor): void {
    const before = this.#settings;
    this.#settings = after;
    for (const name of SETTING_NAMES) if (before[name] !== after[name]) this.#notify(name);
    for (const change of settingChanges(before, after)) {
      this.#emit({ type: "changed", change, actor });
    }
  }

  /** Goes back to what the configuration says of `names`. That never lifts a lock-out. */
  unset(names: readonly Override[], actor: Actor): void {
    const { settings, enabled } = this.#config;
    const dropped = SETTING_NAMES.filter((name) => names.includes(name));
    this.change(Object.fromEntries(dropped.map((name) => [name, settings[name]])), actor);
    if (names.includes("secret")) this.setSecret(undefined, actor);
    if (names.includes("enabled") && !enabled && this.enabled) this.disable("config", actor);
  }

  /** Without a `secret`, the configured one holds again. */
  setSecret(secret: Uint8Array | undefined, actor: Actor): void {
    const before = this.secret;
    this.holdSecret(secret);
    this.#reportNewSecret(before, actor);
  }

  /** Takes `secret` in place of its run-time and closed ones, and tells only the state. */
  holdSecret(secret: Uint8Array | undefined): void {
    if (!secret && !this.#secret && !this.#closedSecret) return;
    this.#secret = secret;
    this.#closedSecret = undefined;
    this.#emit({ type: "secret_held" });
  }

  #reportNewSecret(before: Uint8Array, actor: Actor): void {
    if (sameSecret(before, this.secret)) return;
    this.#notify("secret");
    this.#emit({ type: "changed", change: "secret: replaced", actor });
  }

  /** Takes on a new configuration, and the record that goes with it. */
  reconfigure(config: ClientConfig, record: ClientRecord, actor: Actor): void {
    const { config: before, secret } = this;
    this.#config = config;
    this.#secret = record.secret;
    this.#closedSecret = record.closedSecret;
    // An answer, given or awaited, was about the old key.
    if (before.keyId !== config.keyId) this.#approval?.interrupt();
    if (before.keyId !== config.keyId || before.fingerprint !== config.fingerprint) {
      this.#emit({ type: "rekeyed" });
    }
    for (const change of identityChanges(before, config)) {
      this.#emit({ type: "changed", change, actor });
    }
    this.#reportNewSecret(secret, actor);
    this.#adopt(record.settings, actor);
    if (`${before.hostKeys}` !== `${config.hostKeys}`) this.#emit({ type: "new_host_keys" });

    const { standing, history } = record;
    if (!standing.enabled) {
      return this.disable(standing.cause, { ...standing, uid: standing.uid ?? actor.uid });
    }
    if (!this.enabled) return this.enable(actor);
    if (standing.expires === this.expires) return;
    this.#remember({ reprieved: history.reprieved });
    this.#expireAt(standing.expires - this.#clock.offset());
  }

  /** Says which check is to come, if any. */
  checkPlanned(turn: Turn | undefined): void {
    this.#expiry.turn = turn;
  }

  /** The check that was planned has started. */
  checkStarted(command: string): void {
    this.#expiry.checkStarted(command);
    this.#notify("checkerRunning");
    this.#emit({ type: "check_started", command });
  }

  /** Without a result, the check was called off and says nothing about the client. */
  checkEnded(result?: CheckResult): void {
    const took = this.#expiry.checkEnded();
    this.#notify("checkerRunning");
    if (result === undefined) return;
    const { status, finding } = result;
    const { checkTook, proven } = this.#history;
    this.#remember({
      lastCheck: { ...result, at: wallTime(this.#clock) },
      lastCheckerStatus: status,
      excused: undefined,
      checkTook: status === 0 ? took : checkTook,
      proven: finding === "proved" || proven,
    });
    if (status === 0) this.confirm();
    this.#emit({ type: "check_finished", result, firstProof: finding === "proved" && !proven });
    if (isImposture(finding)) this.impersonated(finding);
    this.expireIfDue();
  }

  /** Something else answered in its place. */
  impersonated(finding: Imposture): void {
    this.#emit({ type: "impostor", finding });
  }

  /** Answers every holder of the key that waits, or comes within `approval_duration`. */
  approve(approved: boolean, actor: Actor): void {
    (this.#approval ??= new Approval(this.#clock)).give(approved, this.#settings.approvalDuration);
    this.#emit({ type: approved ? "approved" : "denied", actor });
  }

  /** Answers one connection and no other. False if it does not wait. */
  answerRequest(id: string, approved: boolean, actor: Actor): boolean {
    const request = this.requests.find((request) => request.id === id);
    if (request === undefined) return false;
    this.#approval!.giveTo(request, approved);
    this.#emit({ type: approved ? "approved" : "denied", actor, request });
    return true;
  }

  /** Asks for an operator's answer, and waits for it. Call `settled` once it has been acted on. */
  askApproval(address: string, departure: Promise<void>): Promise<Outcome> {
    this.#approval ??= new Approval(this.#clock);
    const [request, outcome] = this.#approval.wait(
      address,
      this.#settings.approvalDelay,
      departure,
    );
    outcome.then(() => this.#emit({ type: "request_ended", request }));
    this.settled();
    this.#remember({ lastApprovalRequest: request.since });
    this.#emit({ type: "need_approval", address, request });
    return outcome;
  }

  /** Brings `approvalPending` up to date. */
  settled(): void {
    if (this.#approvalPending === this.waiting > 0) return;
    this.#approvalPending = !this.#approvalPending;
    this.#notify("approvalPending");
  }

  unlocked(address: string): void {
    this.#remember({ lastUnlock: { at: wallTime(this.#clock), address } });
    this.#expireIn(this.#settings.extendedTimeout);
    this.#emit({ type: "unlocked", address });
  }

  refused(reason: Refusal, address: string): void {
    this.#remember({ lastRefusal: { at: wallTime(this.#clock), address, reason } });
    this.#emit({ type: "rejected", reason, address });
  }
}
