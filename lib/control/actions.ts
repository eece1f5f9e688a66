/** What an operator can do to a client, and which values are allowed, over a socket or the bus. */
import { UserError } from "../base/errors.ts";
import { expect, flag, list, object, oneOf, optional, type Shape, text } from "../base/shape.ts";
import { MAX_DURATION, spokenDuration } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { Actor } from "../clients/events.ts";
import { isTimeOut } from "../clients/locks.ts";
import {
  MAX_SECRET,
  type Override,
  SETTING_NAMES,
  type SettingName,
  type Settings,
} from "../clients/settings.ts";
import { templateFault } from "../config/checker-template.ts";
import { lockOutPhrase } from "../report/phrases.ts";
import { type Batch, type Note, PLAIN_ACTIONS, STATES } from "./api.ts";
import type { Backend } from "./backend.ts";
import { overrideName, type Views } from "./views.ts";

/** An action whose values have been checked. */
export type CheckedAction =
  | { readonly action: typeof PLAIN_ACTIONS[number] }
  | { readonly action: "set"; readonly settings: Partial<Settings> }
  | { readonly action: "secret"; readonly secret: Uint8Array }
  /** Without `options`, every override is dropped. */
  | { readonly action: "unset"; readonly options?: readonly Override[] };

export type CheckedBatch = Omit<Batch, "actions"> & { readonly actions: readonly CheckedAction[] };

/** Far below what the kernel allows one argument of a command. */
const MAX_TEXT = 32_768;
const MAX_ACTIONS = 100;
const OVERRIDES: readonly Override[] = [...SETTING_NAMES, "secret", "enabled"];

const shortText: Shape<string> = (value, path) => {
  expect(text(value, path).length <= MAX_TEXT, path, `at most ${MAX_TEXT} characters long`);
  return value as string;
};

const milliseconds = (least: number): Shape<number> => (value, path) => {
  const holds = Number.isInteger(value) && Number(value) >= least && Number(value) <= MAX_DURATION;
  expect(holds, path, `a whole number of milliseconds, from ${least} to 5,000 years`);
  return value as number;
};

const SETTING_SHAPES: { readonly [Name in SettingName]: Shape<Settings[Name]> } = {
  host: shortText,
  checker(value, path): string {
    const fault = templateFault(shortText(value, path));
    if (fault !== undefined) throw new UserError(`That checker could never run: ${fault}`);
    return value as string;
  },
  timeout: milliseconds(0),
  extendedTimeout: milliseconds(0),
  interval: milliseconds(1),
  approvalDelay: milliseconds(0),
  approvalDuration: milliseconds(0),
  approvedByDefault: flag,
};

export function setting(name: SettingName, value: unknown): CheckedAction & { action: "set" } {
  return { action: "set", settings: { [name]: SETTING_SHAPES[name](value, overrideName(name)) } };
}

export function newSecret(secret: Uint8Array): CheckedAction {
  if (secret.length > 0 && secret.length <= MAX_SECRET) {
    return { action: "secret", secret: new Uint8Array(secret) };
  }
  throw new UserError(`A secret must have from 1 to ${MAX_SECRET} bytes`);
}

function fieldsOf(value: unknown, path: string): Record<string, unknown> {
  expect(typeof value === "object" && value !== null && !Array.isArray(value), path, "an object");
  return value as Record<string, unknown>;
}

function named<Name extends Override>(names: readonly Name[], given: unknown, path: string): Name {
  const options = names.map(overrideName);
  return names[options.indexOf(oneOf(options)(given, path))]!;
}

export const setAction: Shape<CheckedAction> = (value, path) => {
  const parts = Object.entries(fieldsOf(value, path)).map(([option, given]) =>
    setting(named(SETTING_NAMES, option, `a field of ${path}`), given).settings
  );
  return { action: "set", settings: Object.assign({}, ...parts) };
};

export const unsetAction: Shape<CheckedAction> = (value, path) => {
  const { options } = object({ options: list(text) })(value, path);
  const names = options.filter((option) => option !== "all")
    .map((option) => named(OVERRIDES, option, "an option other than all"));
  return { action: "unset", options: options.includes("all") ? undefined : names };
};

const base64: Shape<Uint8Array> = (value, path) => {
  try {
    return Uint8Array.fromBase64(value as string);
  } catch {
    throw new UserError(`${path} is not base64`);
  }
};

const checkedAction: Shape<CheckedAction> = (value, path) => {
  const { action: given, ...rest } = fieldsOf(value, path);
  const action = oneOf([...PLAIN_ACTIONS, "set", "secret", "unset"])(given, `${path}.action`);
  if (action === "set") return object({ settings: setAction })(rest, path).settings;
  if (action === "secret") return newSecret(object({ secret: base64 })(rest, path).secret);
  if (action === "unset") return unsetAction(rest, path);
  return { ...object<object>({})(rest, path), action };
};

export const checkedBatch: Shape<CheckedBatch> = (value, path) => {
  const given = object<CheckedBatch>({
    clients: optional(list(text)),
    all: optional(flag),
    only: optional(oneOf(STATES)),
    actions: list(checkedAction),
  })(value, path);
  const { clients, all, only, actions } = given;
  expect(actions.length <= MAX_ACTIONS, `${path}.actions`, `at most ${MAX_ACTIONS} actions`);
  if (!clients && !all && !only) throw new UserError('Choose with "clients", "all" or "only"');
  if (clients && all) throw new UserError('Give "clients" or "all", not both');
  return given;
};

/** Whether the action's effect is saved in the state. */
export function isPersistent({ action }: CheckedAction): boolean {
  return !["approve", "deny", "check", "stop-check"].includes(action);
}

/** Performs the action, and adds to `notes` what the operator may not have meant. Throws a UserError. */
export function perform(
  { registry, checks }: Backend,
  views: Views,
  client: Client,
  action: CheckedAction,
  actor: Actor,
  notes: Note[] = [],
): void {
  const note = (kind: Note["kind"], text: string, { name }: Client = client): void =>
    void notes.push({ client: name, kind, text });
  const { enabled } = client;
  switch (action.action) {
    case "enable": {
      const before = [...new Set([client, ...registry.holdersOf(client.config.keyId)])]
        .map((each) => [each, each.lockOut] as const);
      registry.lockOuts.enable(client, actor);
      for (const [holder, lockOut] of before) {
        if (lockOut === undefined || isTimeOut(lockOut) || !holder.enabled) continue;
        note("lifted", `is enabled again, though ${lockOutPhrase(holder, lockOut)}`, holder);
      }
      return;
    }
    case "disable":
      return registry.lockOuts.disable(client, actor);
    case "remove":
      return registry.remove(client, actor);
    case "check":
      return checks.checkNow(client);
    case "stop-check":
      return checks.stopCheck(client);
    case "bump":
      if (!enabled) note("disabled", "is disabled, and stays so until it is enabled");
      return client.confirm(actor);
    case "approve":
    case "deny": {
      const approved = action.action === "approve";
      if (approved && !enabled) note("disabled", "is disabled, so an approval does not unlock it");
      else if (enabled && views.waiters(client).length === 0) {
        const duration = spokenDuration(client.settings.approvalDuration);
        note("nobody_asking", `is not asking now. The answer holds for ${duration}`);
      }
      return registry.approvals.answerClient(client, approved, actor);
    }
    case "secret":
      return registry.secrets.set(client, action.secret, actor);
    case "set":
      client.change(action.settings, actor);
      break;
    case "unset":
      for (const name of action.options ?? []) {
        if (registry.overridesOf(client).includes(name)) continue;
        note("not_overridden", `has no override of ${overrideName(name)}`);
      }
      registry.unset(client, action.options ?? OVERRIDES, actor);
  }
  if (!enabled || client.enabled) return;
  const { timeout } = client.settings;
  note(
    "locked_out",
    isTimeOut(client.lockOut!)
      ? `is locked out now, since a timeout of ${spokenDuration(timeout)} has run out`
      : "is disabled now, as its section says",
  );
}
