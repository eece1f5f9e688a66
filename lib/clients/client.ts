/** One client: its settings, its standing and its history, and the events that they give rise to. */
import { type Clock, wallTime } from "../base/clock.ts";
import { identityChanges, settingChanges } from "./changes.ts";
import { type PlannedCheck, timeForCheck } from "./check-timing.ts";
import type { Actor, ClientEvent, EventsOf, Property, Request } from "./event-types.ts";
import { Expiry, type Timing } from "./expiry.ts";
import { hostKeyId, type Lock, outranks } from "./locks.ts";
import type { Outages } from "./outages.ts";
import {
  type CheckResult,
  type Checks,
  CRASHED,
  type History,
  type Imposture,
  isImposture,
  NOT_CHECKED,
  type Refusal,
} from "./history.ts";
import type { ClientRecord } from "./record.ts";
import { type ClientConfig, SETTING_NAMES, type Settings } from "./settings.ts";
import {
  shiftedSightings,
  type Sighting,
  type Sightings,
  sightingsAfter,
  withSighting,
} from "./sightings.ts";
import {
  type Change,
  isFailing,
  isMissing,
  isWarned,
  next,
  shiftedStanding,
  type Standing,
} from "./standing.ts";

type HostKey = Parameters<typeof hostKeyId>[0];

/** What a client asks of the rules in lock-outs.ts. */
export type LockRules = {
  timeOut(client: Client, cause: "timeout" | "downtime"): void;
  passed(client: Client): void;
  hasProved(client: Client, hostKeyIds: readonly string[]): boolean;
  proved(client: Client, hostKeyIds: readonly string[]): void;
};

/** What all clients share. */
export type Context = {
  readonly clock: Clock;
  readonly events: EventsOf<Client>;
  readonly timing: Timing;
  readonly outages: Outages;
  readonly lockOuts: LockRules;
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
  /** These two are on the monotonic clock. */
  #standing: Standing;
  #sightings?: Sightings;
  #history: History;
  readonly #expiry: Expiry;
  readonly #context: Context;

  constructor(config: ClientConfig, record: ClientRecord, context: Context) {
    const toMonotonic = -context.clock.offset();
    this.#config = config;
    this.#settings = record.settings;
    this.#standing = shiftedStanding(record.standing, toMonotonic);
    this.#sightings = record.sightings && shiftedSightings(record.sightings, toMonotonic);
    this.#history = record.history;
    this.#context = context;
    this.#expiry = new Expiry(context.timing, this);
    this.#setTimer();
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
  get standing(): Standing {
    return this.#standing;
  }
  get sightings(): Sightings | undefined {
    return this.#sightings;
  }
  get history(): History {
    return this.#history;
  }
  /** The strongest lock that holds it. */
  get lockOut(): Lock | undefined {
    return this.#standing.state === "locked" ? this.#standing.lock : undefined;
  }
  get enabled(): boolean {
    return this.#standing.state !== "locked";
  }
  /** On the monotonic clock. One that is locked out has none to wait for. */
  get deadline(): number {
    return this.#standing.state === "locked" ? Infinity : this.#standing.deadline;
  }
  /** On the wall clock. */
  get expires(): number | undefined {
    return this.enabled ? Math.round(this.deadline + this.#context.clock.offset()) : undefined;
  }
  get runningChecker(): string | undefined {
    return this.#expiry.runningChecker;
  }
  /** How long the server has stood still during its running check. */
  get checkPaused(): number {
    return this.#expiry.paused;
  }
  /** Its last check failed. One from before it was last enabled does not count. */
  get failing(): boolean {
    if (this.enabled) return isFailing(this.#standing);
    return ![0, NOT_CHECKED].includes(this.#history.lastCheckerStatus);
  }
  /** `expiring` has been reported for its present deadline. */
  get warned(): boolean {
    return isWarned(this.#standing);
  }
  /** How its checks had gone when it was locked out, or how they go now if it is not. */
  get checks(): Checks {
    return this.#standing.state === "locked" && this.#standing.checks || this.#history;
  }
  /** Without a run-time secret, which the registry's `secrets` has. */
  get record(): ClientRecord {
    const toWall = this.#context.clock.offset();
    return {
      settings: this.#settings,
      standing: shiftedStanding(this.#standing, toWall),
      sightings: this.#sightings && shiftedSightings(this.#sightings, toWall),
      history: this.#history,
    };
  }

  /** Moves its standing on by the rules of standing.ts. */
  apply(change: Change): void {
    const { clock, outages } = this.#context;
    outages.catchUp();
    const { timeout, extendedTimeout } = this.#settings;
    const checkTime = timeForCheck(this.#history, timeout);
    const terms = { now: clock.now(), timeout, extendedTimeout, checkTime };
    this.#setStanding(next(this.#standing, change, terms), change.type);
  }

  /** `lock` is the strongest that holds it now. `actor` is who lifted the last, if there is none. */
  obey(lock: Lock | undefined, actor: Actor = { kind: "cluster" }): void {
    const before = this.lockOut;
    if (lock === before) return;
    this.apply({ type: "locks", lock });
    if (lock === undefined) {
      this.#emit({ type: "enabled", actor });
    } else if (before === undefined || outranks(lock, before)) {
      this.#emit({ type: "disabled", lockOut: lock });
    }
  }

  /** Warns of its expiry, or locks it out, if that is due, though the timer may not have fired. */
  expireIfDue(cause: "timeout" | "downtime" = "timeout"): void {
    const { clock, outages } = this.#context;
    const { timeout } = this.#settings;
    outages.catchUp();
    const now = clock.now();
    if (now < this.deadline - timeout / 2) return;
    if (outages.refusingSince !== undefined) {
      this.apply({ type: "refusal", from: outages.refusingSince });
      return this.#expiry.wakeAt(
        Math.max(this.deadline - timeout / 2, now + timeout / 10, now + 1),
      );
    }
    const { deadline } = this;
    if (now < deadline) {
      const nextLook = this.#warnIfFailing() ? deadline : now + timeout / 10;
      return this.#expiry.wakeAt(Math.min(nextLook, deadline));
    }
    const needs = timeForCheck(this.#history, timeout);
    const standing = this.#standing;
    const isOwedCheck = "basis" in standing &&
      (!this.failing || (this.#history.lastCheck?.notStarted && !isMissing(standing)));
    const lastMoment = isOwedCheck ? this.#expiry.lastMoment(deadline, needs) : deadline;
    if (now < lastMoment) this.#expiry.wakeAt(lastMoment);
    else this.#timeOut(cause);
  }

  /** Keeps its deadline, but no longer acts on it. */
  stopTimer(): void {
    this.#expiry.wakeAt(Infinity);
  }

  /** It has been seen alive, by its checker or by `actor`. */
  confirm(actor?: Actor): void {
    this.#keepChecksOfLockOut();
    this.#remember({ lastCheckedOk: wallTime(this.#context.clock), lastCheckerStatus: 0 });
    this.apply({ type: "passed" });
    this.#seenHere(false);
    this.#context.lockOuts.passed(this);
    if (actor) this.#emit({ type: "changed", change: "confirmed to be up", actor });
  }

  /** Another server has seen it, at a time on our monotonic clock. */
  seenElsewhere(sighting: Sighting): void {
    if (sighting.at < (this.#sightings?.last ?? -Infinity)) return;
    this.#sightings = withSighting(this.#sightings, sighting, this.#settings);
    this.apply({ type: "seen_elsewhere", sighting });
  }

  /** Whether it has passed the SSH proof with one of these host keys, on any server. */
  hasProved(hostKeys: readonly HostKey[]): boolean {
    return this.#context.lockOuts.hasProved(this, hostKeys.map(hostKeyId));
  }

  proved(hostKeys: readonly HostKey[]): void {
    this.#context.lockOuts.proved(this, hostKeys.map(hostKeyId));
  }

  /** Forgets all of them, or those up to a time on the monotonic clock. */
  forgetSightings(until: number = Infinity): void {
    const before = this.#sightings;
    this.#sightings = before && sightingsAfter(before, until, this.#settings);
    if (this.#sightings !== before) this.#emit({ type: "sightings_dropped" });
  }

  change(changes: Partial<Settings>, actor: Actor): void {
    const before = this.#settings.timeout;
    this.#adopt({ ...this.#settings, ...changes }, actor);
    if (this.#settings.timeout === before) return;
    this.apply({ type: "timeout_changed", by: this.#settings.timeout - before });
    if (this.deadline <= this.#context.clock.now()) this.#context.lockOuts.timeOut(this, "timeout");
  }

  /** Takes on a new configuration. Call `restore` next, with the record that goes with it. */
  reconfigure(config: ClientConfig, actor: Actor): void {
    const before = this.#config;
    this.#config = config;
    if (before.keyId !== config.keyId || before.fingerprint !== config.fingerprint) {
      this.#emit({ type: "rekeyed" });
    }
    for (const change of identityChanges(before, config)) {
      this.#emit({ type: "changed", change, actor });
    }
    if (`${before.hostKeys}` !== `${config.hostKeys}`) this.#emit({ type: "new_host_keys" });
  }

  /** Takes the settings that a reload has worked out, and the deadline that follows from them. */
  restore(record: ClientRecord, actor: Actor): void {
    const { timeout } = this.#settings;
    this.#adopt(record.settings, actor);
    if (this.enabled && timeout !== record.settings.timeout) {
      this.#setStanding(
        shiftedStanding(record.standing, -this.#context.clock.offset()),
        "timeout_changed",
      );
    }
  }

  /** Says which check is to come, if any. */
  checkPlanned(planned: PlannedCheck | undefined): void {
    this.#expiry.planned = planned;
  }

  /** The check that was planned has started. */
  checkStarted(command: string): void {
    this.#expiry.checkStarted(command);
    this.#notify("checkerRunning");
    this.#emit({ type: "check_started", command });
  }

  /**
   * Without a result, the check was called off and says nothing about the client. With
   * `unableSince`, the server could not run it, and has not been able to since that time.
   */
  checkEnded(result?: CheckResult, unableSince?: number): void {
    const took = this.#expiry.checkEnded();
    this.#notify("checkerRunning");
    if (result === undefined) return;
    const { status, finding } = result;
    const { clock, outages } = this.#context;
    const { checkTook, lastCheck, lastCheckerStatus } = this.#history;
    // The address at which the SSH proof last passed outlasts a check that knows of none.
    const route = result.route ?? lastCheck?.route;
    this.#keepChecksOfLockOut();
    this.#remember({
      lastCheck: { ...result, ...route && { route }, at: wallTime(clock) },
      lastCheckerStatus: status,
      checkTook: status === 0 ? took : checkTook,
    });
    if (status === 0) this.confirm();
    else {
      const excused = unableSince !== undefined || outages.isRefusing();
      const lost = lastCheckerStatus === 0 && !excused;
      this.apply({ type: "failed", excused, lost });
      if (unableSince !== undefined) this.apply({ type: "outage", from: unableSince });
      if (lost) this.#emit({ type: "lost" });
    }
    this.#emit({ type: "check_finished", result });
    if (isImposture(finding)) this.impersonated(finding);
    this.expireIfDue();
  }

  /** Something else answered in its place. */
  impersonated(finding: Imposture): void {
    this.#emit({ type: "impostor", finding });
  }

  askedForApproval(request: Request): void {
    this.#remember({ lastApprovalRequest: request.since });
    this.#emit({ type: "need_approval", address: request.address, request });
  }

  unlocked(address: string): void {
    this.#remember({ lastUnlock: { at: wallTime(this.#context.clock), address } });
    this.apply({ type: "unlocked" });
    this.#seenHere(true);
    this.#emit({ type: "unlocked", address });
  }

  refused(reason: Refusal, address: string): void {
    this.#remember({ lastRefusal: { at: wallTime(this.#context.clock), address, reason } });
    this.#emit({ type: "rejected", reason, address });
  }

  #emit(event: ClientEvent): void {
    this.#context.events.emit({ ...event, client: this });
  }

  #notify(property: Property): void {
    this.#context.events.emit({ type: "property", property, client: this });
  }

  #remember(changes: Partial<History>): void {
    const before = this.#history;
    this.#history = { ...before, ...changes };
    for (const name of WATCHED_HISTORY) {
      if (before[name] !== this.#history[name]) this.#notify(name);
    }
  }

  #setStanding(standing: Standing, change: Change["type"]): void {
    const [before, { deadline }] = [this.#standing, this];
    if (standing === before) return;
    this.#standing = standing;
    this.#context.events.emit({ type: "standing", before, change, client: this });
    if (this.deadline === deadline) return;
    this.#setTimer();
    if (before.state === "locked") {
      this.#notify("enabled");
      this.#remember({ lastEnabled: wallTime(this.#context.clock) });
    }
    this.#notify("expires");
    if (standing.state === "locked") this.#notify("enabled");
  }

  /** The first look at it comes when half of `timeout` is left. */
  #setTimer(): void {
    this.#expiry.wakeAt(this.deadline - this.#settings.timeout / 2);
  }

  #seenHere(unlock: boolean): void {
    const sighting = { at: this.#context.clock.now(), unlock };
    this.#sightings = withSighting(this.#sightings, sighting, this.#settings);
    this.#emit({ type: "seen", unlock });
  }

  /** A check of a client that is locked out must not change the reason that is given for that. */
  #keepChecksOfLockOut(): void {
    if (this.#standing.state !== "locked" || this.#standing.checks) return;
    const { lastCheckedOk, lastCheck } = this.#history;
    this.#standing = { ...this.#standing, checks: { lastCheckedOk, lastCheck } };
  }

  #timeOut(cause: "timeout" | "downtime"): void {
    const { clock, lockOuts } = this.#context;
    const command = this.runningChecker;
    if (command !== undefined && !this.failing) {
      const stderr = "It was still running when the client timed out.";
      const route = this.#history.lastCheck?.route;
      this.#remember({
        lastCheck: { at: wallTime(clock), command, status: CRASHED, stderr, ...route && { route } },
      });
    }
    lockOuts.timeOut(this, cause);
  }

  /** Returns whether the warning has been given, now or before. */
  #warnIfFailing(): boolean {
    if (this.warned || this.#standing.state === "unconfirmed") return true;
    if (!this.failing && !this.#expiry.hangs(this.#settings.timeout)) return false;
    this.apply({ type: "warned" });
    this.#emit({ type: "expiring" });
    return true;
  }

  #adopt(after: Settings, actor: Actor): void {
    const before = this.#settings;
    this.#settings = after;
    for (const name of SETTING_NAMES) if (before[name] !== after[name]) this.#notify(name);
    for (const change of settingChanges(before, after)) {
      this.#emit({ type: "changed", change, actor });
    }
  }
}
