/** Clients and waiting connections as operators see them. Nothing here reads a secret. */
import { isoTime } from "../base/time.ts";
import { MAX_WAITING_PER_CLIENT } from "../clients/approvals.ts";
import type { Client } from "../clients/client.ts";
import { isTimeOut, type LockOut, strongestFirst } from "../clients/locks.ts";
import type { Registry } from "../clients/registry.ts";
import { OPTION_NAMES, type Override } from "../clients/settings.ts";
import type { Sharing } from "../cluster/sharing.ts";
import { isUsual, type Waiter, warningsAbout } from "../report/waiting.ts";
import type {
  ClientView,
  LockOutView,
  LockView,
  OverrideName,
  RequestView,
  State,
  VisitView,
} from "./api.ts";

export const timeView = (instant: number): string => `${isoTime(instant)}Z`;

export const timeOrNull = (instant: number | undefined): string | null =>
  instant === undefined ? null : timeView(instant);

export function lockOutView(lockOut: LockOut): LockOutView {
  const { cause, since, uid, user, server } = lockOut;
  return { cause, since: timeView(since), uid, user, server };
}

export function overrideName(name: Override): OverrideName {
  return name === "secret" || name === "enabled" ? name : OPTION_NAMES[name] as OverrideName;
}

function lastUnlockOf({ history: { lastUnlock } }: Client): VisitView | null {
  return lastUnlock ? { time: timeView(lastUnlock.at), address: lastUnlock.address } : null;
}

/** A client also counts as failing once a hanging checker has caused a warning of expiry. */
function isFailing({ enabled, failing, warned }: Client): boolean {
  return enabled && (failing || warned);
}

function isSeen({ standing }: Client): boolean {
  return "basis" in standing && (standing.basis === "check" || standing.basis === "elsewhere");
}

export class Views {
  /** The connections that wait on other servers, by key ID. */
  #elsewhere = new Map<string, Waiter[]>();
  /** For each connection, the addresses that have waited with its key while it did. */
  readonly #rivals = new WeakMap<Waiter, readonly string[]>();
  readonly #listeners: ((clients: readonly Client[]) => void)[] = [];
  readonly #registry: Registry;

  constructor(registry: Registry, sharing: Sharing | undefined) {
    this.#registry = registry;
    const update = (): void => {
      const before = this.#elsewhere;
      this.#elsewhere = Map.groupBy(sharing?.requests() ?? [], ({ keyId }) => keyId);
      const clients = [...new Set([...before.keys(), ...this.#elsewhere.keys()])]
        .filter((key) => before.get(key)?.length !== this.#elsewhere.get(key)?.length)
        .flatMap((key) => registry.byKey(key) ?? []);
      for (const client of clients) this.#noteRivals(client);
      for (const listener of this.#listeners) listener(clients);
    };
    registry.events.listen((event) => {
      if (event.type === "need_approval") this.#noteRivals(event.client);
    });
    update();
    sharing?.onRequests(update);
  }

  /** Calls `listener` when the waiters on other servers change, with the clients affected. */
  onWaitersElsewhere(listener: (clients: readonly Client[]) => void): void {
    this.#listeners.push(listener);
  }

  waitersElsewhere(client: Client): readonly Waiter[] {
    const { keyId } = client.config;
    const waiters = this.#elsewhere.get(keyId);
    return waiters && this.#registry.byKey(keyId) === client ? waiters : [];
  }

  waiters(client: Client): readonly Waiter[] {
    return this.#waitersOf(client).map((waiter) => this.#withRivals(waiter));
  }

  locks(client: Client): LockView[] {
    if (client.enabled) return [];
    const { lockOuts } = this.#registry;
    const locks = lockOuts.table.filedOn(lockOuts.identityOf(client)).map(({ lock }) => lock);
    // A lock that has followed its section to a new key is filed under both keys.
    return [...new Map(locks.map((lock) => [lock.id, lock])).values()].sort(strongestFirst)
      .map((lock) => ({ id: lock.id, ...lockOutView(lock), note: lock.note }));
  }

  is(client: Client, state: State): boolean {
    switch (state) {
      case "enabled":
        return client.enabled;
      case "disabled":
        return !client.enabled;
      case "timed-out":
        return client.lockOut !== undefined && isTimeOut(client.lockOut);
      case "failing":
        return isFailing(client);
      case "asking":
        return this.waiters(client).length > 0;
      case "overridden":
        return this.#registry.overridesOf(client).length > 0;
    }
  }

  client(client: Client): ClientView {
    const { config, settings, history, lockOut } = client;
    return {
      name: config.name,
      enabled: client.enabled,
      lock_out: lockOut ? lockOutView(lockOut) : null,
      locks: this.locks(client),
      seen: isSeen(client),
      failing: isFailing(client),
      asking: this.waiters(client).length,
      overrides: this.#registry.overridesOf(client).map(overrideName),
      key_id: config.keyId,
      fingerprint: config.fingerprint,
      host: settings.host,
      checker: settings.checker,
      timeout: settings.timeout,
      extended_timeout: settings.extendedTimeout,
      interval: settings.interval,
      approval_delay: settings.approvalDelay,
      approval_duration: settings.approvalDuration,
      approved_by_default: settings.approvedByDefault,
      checker_running: client.runningChecker !== undefined,
      last_checker_status: history.lastCheckerStatus,
      finding: history.lastCheck?.finding ?? null,
      created: timeView(history.created),
      expires: timeOrNull(client.expires),
      last_enabled: timeOrNull(history.lastEnabled),
      last_checked_ok: timeOrNull(history.lastCheckedOk),
      last_approval_request: timeOrNull(history.lastApprovalRequest),
      last_unlock: lastUnlockOf(client),
    };
  }

  /** Every connection that waits, on any server, oldest first. */
  waiting(): { readonly client: Client; readonly request: Waiter }[] {
    const elsewhere = [...this.#elsewhere].flatMap(([keyId, waiters]) => {
      const client = this.#registry.byKey(keyId);
      return client ? waiters.map((request) => ({ client, request })) : [];
    });
    return [...this.#registry.approvals.all(), ...elsewhere]
      .sort((a, b) => a.request.since - b.request.since);
  }

  request({ client, request }: { client: Client; request: Waiter }): RequestView {
    return {
      id: request.id,
      client: client.name,
      address: request.address,
      time: timeView(request.since),
      until: timeView(request.until),
      approved_by_default: client.settings.approvedByDefault,
      server: request.server ?? null,
      usual_address: isUsual(request, client) ?? null,
      last_unlock: lastUnlockOf(client),
      last_checked_ok: timeOrNull(client.history.lastCheckedOk),
      warnings: warningsAbout(this.#withRivals(request), client, this.#waitersOf(client)),
    };
  }

  #waitersOf(client: Client): readonly Waiter[] {
    return [...this.#registry.approvals.requestsOf(client), ...this.waitersElsewhere(client)];
  }

  #withRivals(waiter: Waiter): Waiter {
    return { ...waiter, rivals: this.#rivals.get(waiter) };
  }

  /** The sign of a copied key must outlast the answer to one of the connections that showed it. */
  #noteRivals(client: Client): void {
    const waiters = this.#waitersOf(client);
    const addresses = waiters.map(({ address }) => address);
    for (const waiter of waiters) {
      const rivals = new Set([...this.#rivals.get(waiter) ?? [], ...addresses]);
      this.#rivals.set(waiter, [...rivals].slice(0, MAX_WAITING_PER_CLIENT));
    }
  }
}
