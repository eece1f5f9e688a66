/** One client's life: enabled or locked out, confirmed by checks, asked about, served or refused. */
import { Approval, type Outcome } from "./approval.ts";
import { identityChanges, settingChanges } from "./changes.ts";
import { type Clock, wallTime } from "../base/clock.ts";
import type { Actor, ClientEvent, Events, Property } from "./events.ts";
import { CHECK_GRACE, Expiry } from "./expiry.ts";
import {
  type Cause,
  type CheckResult,
  type ClientRecord,
  CRASHED,
  type History,
  type LockOut,
  NOT_CHECKED,
  type Refusal,
} from "./record.ts";
import { type ClientConfig, sameSecret, SETTING_NAMES, type Settings } from "./settings.ts";

export type Surroundings = { readonly clock: Clock; readonly events: Events };

const WATCHED_HISTORY = [
  "lastEnabled",
  "lastCheckedOk",
  "lastCheckerStatus",
  "lastApprovalRequest",
] as const;

export class Client {
  /** When the scheduler means to start the next check, on the monotonic clock. */
  checkDue: number = Infinity;

  #config: ClientConfig;
  #settings: Settings;
  #secret?: Uint8Array;
  #lockOut?: LockOut;
  #history: History;
  #check?: { readonly command: string; readonly due: number; readonly started: number };
  #approvalPending = false;
  readonly #approval: Approval;
  readonly #expiry: Expiry;
  readonly #clock: Clock;
  readonly #events: Events;

  constructor(
    config: ClientConfig,
    record: ClientRecord,
    { clock, events }: Surroundings,
  ) {
    this.#config = config;
    this.#settings = record.settings;
    this.#secret = record.secret;
    this.#history = record.history;
    this.#clock = clock;
    this.#events = events;
    this.#approval = new Approval(clock);
    this.#expiry = new Expiry(clock, {
      timeout: () => this.#settings.timeout,
      warn: () => this.#warnIfFailing(),
      owedCheck: () => this.failing ? undefined : this.#check ?? { due: this.checkDue },
      expire: () => this.#timeOut(),
    });
    if (record.standing.enabled) this.#expiry.set(record.standing.expires - clock.offset());
    else this.#lockOut = record.standing;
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
    return this.#check?.command;
  }
  /** Its last check failed, and nobody has enabled it since. */
  get failing(): boolean {
    const { lastCheckerStatus: status, lastCheck, lastEnabled = 0 } = this.#history;
    return status !== 0 && status !== NOT_CHECKED && (lastCheck?.at ?? Infinity) >= lastEnabled;
  }
  get approvalPending(): boolean {
    return this.#approvalPending;
  }
  get waiting(): number {
    return this.#approval.waiting;
  }
  get answer(): boolean | undefined {
    return this.#approval.answer;
  }
  get record(): ClientRecord {
    const standing = this.#lockOut ?? { enabled: true, expires: this.expires! };
    return { settings: this.#settings, secret: this.#secret, standing, history: this.#history };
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

  #expireIn(duration: number): void {
    if (!this.enabled) return;
    this.#remember({ warned: undefined });
    this.#expiry.set(this.#clock.now() + duration);
    this.#notify("expires");
  }

  /** Locks it out now if its time is up, though the timer may not have fired yet. */
  expireIfDue(): void {
    this.#expiry.review();
  }

  #timeOut(): void {
    if (this.#check !== undefined && !this.failing) {
      const stderr = "It was still running when the client timed out.";
      const { command } = this.#check;
      this.#remember({
        lastCheck: { at: wallTime(this.#clock), command, status: CRASHED, stderr },
      });
    }
    this.disable("timeout");
  }

  #warnIfFailing(): boolean {
    if (this.#history.warned) return true;
    const patience = Math.min(this.#settings.timeout / 10, CHECK_GRACE);
    const hung = this.#check !== undefined && this.#clock.now() - this.#check.started >= patience;
    if (!this.failing && !hung) return false;
    this.#remember({ warned: true });
    this.#emit({ type: "expiring" });
    return true;
  }

  enable(actor: Actor): void {
    if (this.enabled) return;
    this.#lockOut = undefined;
    this.#expiry.set(this.#clock.now() + this.#settings.timeout);
    this.#notify("enabled");
    this.#remember({ lastEnabled: wallTime(this.#clock), warned: undefined });
    this.#notify("expires");
    this.#emit({ type: "enabled", actor });
  }

  disable(cause: Cause, uid?: number): void {
    if (!this.enabled) return;
    const lockOut: LockOut = { enabled: false, cause, since: wallTime(this.#clock), uid };
    this.#lockOut = lockOut;
    this.retire();
    this.#notify("expires");
    this.#notify("enabled");
    this.#emit({ type: "disabled", lockOut });
  }

  /** Stops its timer and ends its waits. */
  retire(): void {
    this.#expiry.stop();
    this.#approval.interrupt();
  }

  /** Keeps its deadline, but no longer acts on it. */
  freeze(): void {
    this.#expiry.freeze();
  }

  /** It has been seen alive, by its checker or by `actor`. */
  confirm(actor?: Actor): void {
    this.#remember({ lastCheckedOk: wallTime(this.#clock), lastCheckerStatus: 0 });
    this.#expireIn(this.#settings.timeout);
    if (actor) this.#emit({ type: "changed", change: "confirmed to be up", actor });
  }

  change(news: Partial<Settings>, actor: Actor): void {
    const before = this.#settings;
    const after = this.#settings = { ...before, ...news };
    for (const name of SETTING_NAMES) if (before[name] !== after[name]) this.#notify(name);
    for (const change of settingChanges(before, after)) {
      this.#emit({ type: "changed", change, actor });
    }
    if (after.timeout === before.timeout || !this.enabled) return;
    this.#expiry.set(this.deadline + after.timeout - before.timeout);
    this.#notify("expires");
    // A change to the configuration is settled by the rules of a restart, in `reconfigure`.
    if (actor.kind === "operator" && this.deadline <= this.#clock.now()) this.disable("timeout");
  }

  setSecret(secret: Uint8Array, actor: Actor): void {
    const before = this.secret;
    this.#secret = secret;
    this.#reportNewSecret(before, actor);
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
    // An answer, given or awaited, was about the old key.
    if (before.keyId !== config.keyId) this.#approval.interrupt();
    if (before.keyId !== config.keyId || before.fingerprint !== config.fingerprint) {
      this.#emit({ type: "rekeyed" });
    }
    for (const change of identityChanges(before, config)) {
      this.#emit({ type: "changed", change, actor });
    }
    this.#reportNewSecret(secret, actor);
    this.change(record.settings, actor);

    const { standing } = record;
    if (!standing.enabled) return this.disable(standing.cause, actor.uid);
    if (!this.enabled) return this.enable(actor);
    if (standing.expires === this.expires) return;
    this.#expiry.set(standing.expires - this.#clock.offset());
    this.#notify("expires");
  }

  checkStarted(command: string, due: number): void {
    this.#check = { command, due, started: this.#clock.now() };
    this.#notify("checkerRunning");
    this.#emit({ type: "check_started", command });
  }

  /** Without a result, the check was called off and says nothing about the client. */
  checkEnded(result?: CheckResult): void {
    this.#check = undefined;
    this.#notify("checkerRunning");
    if (result === undefined) return;
    const lastCheck = { ...result, at: wallTime(this.#clock) };
    this.#remember({ lastCheck, lastCheckerStatus: result.status });
    if (result.status === 0) this.confirm();
    this.#emit({ type: "check_finished", result });
    this.#expiry.review();
  }

  approve(approved: boolean, actor: Actor): void {
    this.#approval.give(approved, this.#settings.approvalDuration);
    this.#emit({ type: approved ? "approved" : "denied", actor });
  }

  /** Asks for an operator's answer, and waits for it. Call `settled` once it has been acted on. */
  askApproval(address: string, departure: Promise<void>): Promise<Outcome> {
    const outcome = this.#approval.wait(this.#settings.approvalDelay, departure);
    this.settled();
    this.#remember({ lastApprovalRequest: wallTime(this.#clock) });
    this.#emit({ type: "need_approval", address });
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
