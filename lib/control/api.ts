/**
 * The control interface as its callers see it: the routes, and the JSON that they take and give.
 * Every status from 400 up has the body `{error}`.
 * Durations are milliseconds. Times are UTC, as in "2030-01-07T09:20:03.120000Z".
 * Every change takes `deadline=TIME`, after which the server does not begin it, and gives 412.
 */
import { segmentOf } from "../base/segment.ts";
import type { By, Cause } from "../clients/locks.ts";
import type { Finding } from "../clients/history.ts";
import type { Origin } from "../config/origin.ts";
import type { TrailEntry } from "../report/entry.ts";
import type { FoldedEntry, FoldedTrail } from "../report/folded-trail.ts";

export const DEFAULT_SOCKET = "/run/mandos/control";
export const DEFAULT_CONSOLE_SOCKET = "/run/mandos/console";

/** The acting user's name, percent-encoded. Only the console's socket accepts it. */
export const USER_HEADER = "mandos-user";
/** A ticket from `POST /v1/tickets`, which carries a bus caller's uid over to the socket. */
export const TICKET_HEADER = "mandos-ticket";

/** Each right includes those before it. The console's socket stops at "operate". */
const RIGHTS = ["read", "operate", "configure"] as const;
export type Right = typeof RIGHTS[number];

export type Route = { readonly method: string; readonly path: string; readonly needs: Right };

export const ROUTES = {
  /** ServerIdentity */
  server: { method: "GET", path: "/v1/server", needs: "read" },
  /** Status */
  status: { method: "GET", path: "/v1/status", needs: "read" },
  /** ClientView[]. Takes `only=STATE`. */
  clients: { method: "GET", path: "/v1/clients", needs: "read" },
  /** ClientView */
  client: { method: "GET", path: "/v1/clients/:name", needs: "read" },
  /** Why */
  why: { method: "GET", path: "/v1/clients/:name/why", needs: "read" },
  /** TrailEntry[], oldest first: the newest `limit` of them. */
  timeline: { method: "GET", path: "/v1/clients/:name/timeline", needs: "read" },
  /** FoldedTrail: the timeline with its repeats folded. Takes `limit` and `before=TIME`. */
  history: { method: "GET", path: "/v1/clients/:name/history", needs: "read" },
  /** RequestView[] */
  requests: { method: "GET", path: "/v1/requests", needs: "read" },
  /** RequestView */
  request: { method: "GET", path: "/v1/requests/:id", needs: "read" },
  /** RememberedView[] */
  remembered: { method: "GET", path: "/v1/remembered", needs: "read" },
  /** StreamEvent, one to a line. Takes `with=` and a list of EXTRAS, and `ping=` an interval. */
  events: { method: "GET", path: "/v1/events", needs: "read" },

  // These give an Outcome: with 200, or with 202 if it is not saved or not shared.
  approveRequest: { method: "POST", path: "/v1/requests/:id/approve", needs: "operate" },
  denyRequest: { method: "POST", path: "/v1/requests/:id/deny", needs: "operate" },
  /** With `locks=` and a list of ids, the status is 412 unless those are the client's locks. */
  enable: { method: "POST", path: "/v1/clients/:name/enable", needs: "operate" },
  disable: { method: "POST", path: "/v1/clients/:name/disable", needs: "operate" },
  check: { method: "POST", path: "/v1/clients/:name/check", needs: "operate" },

  stopCheck: { method: "POST", path: "/v1/clients/:name/stop-check", needs: "configure" },
  bump: { method: "POST", path: "/v1/clients/:name/bump", needs: "configure" },
  /** Every holder of the key that waits, or comes within `approval_duration`. */
  approve: { method: "POST", path: "/v1/clients/:name/approve", needs: "configure" },
  deny: { method: "POST", path: "/v1/clients/:name/deny", needs: "configure" },
  /** Takes some of SettingsView. */
  set: { method: "PATCH", path: "/v1/clients/:name", needs: "configure" },
  /** Takes the bytes. */
  secret: { method: "PUT", path: "/v1/clients/:name/secret", needs: "configure" },
  /** Takes `{options}`, as the action does. */
  unset: { method: "POST", path: "/v1/clients/:name/unset", needs: "configure" },
  remove: { method: "DELETE", path: "/v1/clients/:name", needs: "configure" },
  /** Takes a Batch. */
  act: { method: "POST", path: "/v1/actions", needs: "configure" },
  /** The name may also be a key ID. */
  forget: { method: "DELETE", path: "/v1/remembered/:name", needs: "configure" },
  /**
   * Takes what config/reload-payload.ts writes, and gives Reloaded. `digest=` and `main=` can stand
   * for clients that are as the server has them; if they are not, the status is 412.
   */
  reload: { method: "POST", path: "/v1/reload", needs: "configure" },
  /** `{ticket}`, good for one request within a minute. */
  ticket: { method: "POST", path: "/v1/tickets", needs: "configure" },
} as const satisfies Record<string, Route>;
export type RouteName = keyof typeof ROUTES;

export function allows(right: Right, { needs }: Route): boolean {
  return RIGHTS.indexOf(needs) <= RIGHTS.indexOf(right);
}

/** The route's path for a client's name or a request's id. */
export function pathOf({ path }: Route, subject: string = ""): string {
  return path.replace(/:\w+/, () => segmentOf(subject));
}

export const STATES = [
  "enabled",
  "disabled",
  "timed-out",
  "failing",
  "asking",
  "overridden",
] as const;
export type State = typeof STATES[number];

export type SettingsView = {
  readonly host: string;
  readonly checker: string;
  readonly timeout: number;
  readonly extended_timeout: number;
  readonly interval: number;
  readonly approval_delay: number;
  readonly approval_duration: number;
  readonly approved_by_default: boolean;
};

export type OverrideName = keyof SettingsView | "secret" | "enabled";

export type LockOutView = By & { readonly cause: Cause; readonly since: string };
export type LockView = LockOutView & { readonly id: string; readonly note?: string };
export type VisitView = { readonly time: string; readonly address: string };

export type ClientView = SettingsView & {
  readonly name: string;
  readonly key_id: string;
  readonly fingerprint: string;
  readonly enabled: boolean;
  readonly lock_out: LockOutView | null;
  /** While it is locked out, every lock that enabling it would lift, the strongest first. */
  readonly locks: readonly LockView[];
  /** It has passed a check since it was last enabled, unlocked or given a reprieve. */
  readonly seen: boolean;
  /** It is enabled, and its last check failed. */
  readonly failing: boolean;
  /** How many of its connections wait for approval, on any server. */
  readonly asking: number;
  readonly overrides: readonly OverrideName[];
  readonly checker_running: boolean;
  readonly last_checker_status: number;
  /** What its last check found, if that was the SSH proof. */
  readonly finding: Finding | null;
  readonly created: string;
  readonly expires: string | null;
  readonly last_enabled: string | null;
  readonly last_checked_ok: string | null;
  readonly last_approval_request: string | null;
  readonly last_unlock: VisitView | null;
};

/** The first line is the verdict. Every line is safe to print. */
export type Why = { readonly would_unlock: boolean; readonly lines: readonly string[] };

export type RequestView = {
  readonly id: string;
  readonly client: string;
  readonly address: string;
  /** When it began to wait. */
  readonly time: string;
  /** When `approved_by_default` decides. */
  readonly until: string;
  readonly approved_by_default: boolean;
  /** The server on which it waits, if that is another. */
  readonly server: string | null;
  /** Whether it asks from where it last unlocked. Null if it has never unlocked. */
  readonly usual_address: boolean | null;
  readonly last_unlock: VisitView | null;
  readonly last_checked_ok: string | null;
  /** In words: that the address is not the usual one, and that another has asked too. */
  readonly warnings: readonly string[];
};

/** Why a connection stopped waiting. With "unanswered", `approved_by_default` was false. */
export type Ending =
  | "approved"
  | "denied"
  | "approved_by_default"
  | "unanswered"
  | "displaced"
  | "hung_up"
  | "locked_out"
  | "removed"
  | "new_key";

/** The lock-out of a section or a key that is gone, which holds if either returns. */
export type RememberedView = {
  readonly name: string;
  readonly key_id: string;
  readonly lock_out: LockOutView;
};

export type { FoldedEntry, FoldedTrail, TrailEntry };

export type ClusterView = {
  readonly in_touch: boolean;
  /** It is out of touch and has `etcd_required`, so it refuses every machine. */
  readonly refusing: boolean;
  readonly fault: string | null;
  /** Changes that etcd does not have yet. */
  readonly unshared: number;
  /** Says that etcd's history grows unchecked, and what to do. */
  readonly history_warning: string | null;
  readonly servers: readonly {
    readonly name: string;
    readonly self: boolean;
    readonly last_heard: string | null;
    readonly same_config: boolean;
    /** It runs release 2.1.0, with which not everything is shared. */
    readonly older: boolean;
  }[];
};

/** Each list in a status is cut to this many items. Its counts cover the whole fleet. */
export const STATUS_LIST = 100;

/** Which server this is. Unlike a status, it costs the same for a fleet of any size. */
export type ServerIdentity = {
  readonly version: string;
  /** Random for each run, so that a tool can tell that a socket and the bus lead to one server. */
  readonly instance: string;
  readonly socket: string | null;
  readonly configdir: string;
  readonly statedir: string;
  /** A hash of mandos.conf at the start. The console's socket omits this and `origin`. */
  readonly conf_digest?: string;
  readonly origin?: Origin;
};

export type Status = ServerIdentity & {
  /** A hash of the clients as they were last loaded. The console's socket omits it. */
  readonly fleet_digest?: string;
  readonly pid: number;
  readonly started: string;
  readonly address: string;
  readonly port: number;
  /** The interfaces on which it is announced. Null with Zeroconf off. */
  readonly links: readonly string[] | null;
  /** Why the state cannot be saved. */
  readonly save_fault: string | null;
  readonly saved: boolean;
  /**
   * `unproven` are the enabled clients whose checks prove nothing. `unconfirmed` are those that are
   * refused until they are seen, because the server could not record their reprieve.
   */
  readonly counts: Readonly<
    Record<State | "clients" | "unproven" | "unconfirmed" | "remembered", number>
  >;
  readonly failing: readonly ClientView[];
  readonly asking: readonly RequestView[];
  /** Those that timed out come first. */
  readonly locked_out: readonly ClientView[];
  readonly skipped: readonly { readonly file: string; readonly reason: string }[];
  readonly cluster: ClusterView | null;
};

export const PLAIN_ACTIONS = [
  "enable",
  "disable",
  "check",
  "stop-check",
  "bump",
  "approve",
  "deny",
  "remove",
] as const;

export type Action =
  | { readonly action: typeof PLAIN_ACTIONS[number] }
  | { readonly action: "set"; readonly settings: Partial<SettingsView> }
  /** In base64. */
  | { readonly action: "secret"; readonly secret: string }
  | { readonly action: "unset"; readonly options: readonly (OverrideName | "all")[] };

/**
 * It needs `clients`, `all` or `only`; `only` also narrows `clients`. The clients are chosen once,
 * and an unknown name changes nothing. Each gets the actions in order.
 */
export type Batch = {
  readonly clients?: readonly string[];
  readonly all?: boolean;
  readonly only?: State;
  readonly actions: readonly Action[];
};

/** Something that the operator may not have meant. `text` follows the client's name. */
export type Note = {
  readonly client: string;
  readonly kind:
    /** `enable` lifted a lock-out that was not a time-out. */
    | "lifted"
    /** `set` or `unset` locked it out. */
    | "locked_out"
    /** `approve` or `deny` met no connection. */
    | "nobody_asking"
    /** `approve`, `bump` or `check` does nothing for a client that is disabled. */
    | "disabled"
    /** `unset` found no such override. */
    | "not_overridden";
  readonly text: string;
};

/** How far a change has got. In any case it is in effect on this server. */
export type Durability = {
  readonly saved: boolean;
  /** Null without a cluster. */
  readonly shared: boolean | null;
  /** A sentence for each of `saved` and `shared` that is false. */
  readonly warnings: readonly string[];
};

export type Outcome = Durability & {
  /** How many clients were acted on. */
  readonly count: number;
  readonly notes: readonly Note[];
  /** Only a batch has any: one client's failure does not stop the others. */
  readonly failures: readonly { readonly client: string; readonly error: string }[];
};

export type Reloaded = Durability & {
  readonly changes: readonly string[];
  /** The clients that still run with something else than the files say. */
  readonly overrides: readonly { readonly client: string; readonly text: string }[];
};

/**
 * "state" adds `state` and `requests` as things change. "list" does too, and starts with every
 * client, then `requests` and `listed`. "checks" adds the start and end of each check, and
 * "failures" only the end of those that fail. "endings" adds `request_ended`.
 */
export const EXTRAS = ["state", "list", "checks", "failures", "endings"] as const;
export type Extra = typeof EXTRAS[number];

/** A stream with nothing to say sends `ping` this often, unless its reader asks for more. */
export const PING_INTERVAL = 15_000;

export type StreamEvent =
  /** The first line. Nothing that happens after it is left out, unless `missed` says so. */
  | { readonly event: "hello"; readonly instance: string }
  | { readonly event: "ping" | "listed" }
  /** As in the audit trail, with the log's words for it. */
  | TrailEntry & { readonly text: string }
  /** A reader that lags loses entries and checks, but never `state` or `requests`. */
  | { readonly event: "missed"; readonly count: number }
  /** Null if it is gone. Changes that come close together are told as one. */
  | { readonly event: "state"; readonly client: string; readonly state: ClientView | null }
  | { readonly event: "requests"; readonly requests: readonly RequestView[] }
  /** Only for the connections that waited on this server. */
  | {
    readonly event: "request_ended";
    readonly time: string;
    readonly client: string;
    readonly request: string;
    readonly ending: Ending;
  }
  | {
    readonly event: "check_started" | "check_finished";
    readonly time: string;
    readonly client: string;
    readonly command: string;
    readonly status?: number;
    readonly text: string;
  };
