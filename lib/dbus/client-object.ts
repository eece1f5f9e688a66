/** The interfaces of a client's object. */
import { templateFault } from "../config/checker-template.ts";
import type { Client } from "../clients/client.ts";
import type { Actor, Property as Changed } from "../clients/events.ts";
import type { Registry } from "../clients/registry.ts";
import type { SettingName } from "../clients/settings.ts";
import { isoTime } from "../base/time.ts";
import type { Variant } from "./encode.ts";
import { type Interface, type Method, type Property, type Signal, table } from "./interface.ts";
import { BusError, CLIENT, INTROSPECTABLE, OLD_CLIENT, PROPERTIES } from "./names.ts";
import type { ObjectPaths } from "./object-paths.ts";
import { asBoolean, asDuration, asSecret, asText } from "./values.ts";

export type Checks = { checkNow(client: Client): void; stopCheck(client: Client): void };
export type ClientTarget = {
  readonly client: Client;
  readonly registry: Registry;
  readonly checks: Checks;
  readonly paths: ObjectPaths;
};

type ClientProperty = Property<ClientTarget>;

function setting(
  name: SettingName,
  type: string,
  parse: (value: Variant) => unknown,
): ClientProperty {
  return {
    type,
    get: ({ client }) => client.settings[name],
    set: ({ client }, value, actor) => client.change({ [name]: parse(value) }, actor),
  };
}

function duration(name: SettingName, least: number = 0): ClientProperty {
  return setting(name, "t", (value) => asDuration(value, least));
}

function time(read: (client: Client) => number | undefined): ClientProperty {
  return {
    type: "s",
    get({ client }): string {
      const instant = read(client);
      return instant === undefined ? "" : isoTime(instant);
    },
  };
}

function constant(type: string, read: (client: Client) => string): ClientProperty {
  return { type, changes: "const", get: ({ client }) => read(client) };
}

function asChecker(value: Variant): string {
  const checker = asText(value);
  const fault = templateFault(checker);
  if (fault === undefined) return checker;
  throw new BusError("InvalidArgs", `That checker could never run: ${fault}`);
}

function setEnabled({ client, registry }: ClientTarget, enabled: boolean, actor: Actor): void {
  if (enabled) registry.enable(client, actor);
  else registry.disable(client, actor);
}

export const CLIENT_PROPERTIES: ReadonlyMap<string, ClientProperty> = table<ClientProperty>({
  ApprovalDelay: duration("approvalDelay"),
  ApprovalDuration: duration("approvalDuration"),
  ApprovalPending: { type: "b", get: ({ client }) => client.approvalPending },
  ApprovedByDefault: setting("approvedByDefault", "b", asBoolean),
  CheckerRunning: {
    type: "b",
    get: ({ client }) => client.runningChecker !== undefined,
    set: ({ client, checks }, on) =>
      asBoolean(on) ? checks.checkNow(client) : checks.stopCheck(client),
  },
  Checker: setting("checker", "s", asChecker),
  Created: { ...time((client) => client.history.created), changes: "const" },
  Enabled: {
    type: "b",
    get: ({ client }) => client.enabled,
    set: (target, value, actor) => setEnabled(target, asBoolean(value), actor),
  },
  Expires: time((client) => client.expires),
  ExtendedTimeout: duration("extendedTimeout"),
  Fingerprint: constant("s", (client) => client.config.fingerprint),
  Host: setting("host", "s", asText),
  Interval: duration("interval", 1),
  KeyID: constant("s", (client) => client.config.keyId),
  LastApprovalRequest: time((client) => client.history.lastApprovalRequest),
  LastCheckedOK: {
    ...time((client) => client.history.lastCheckedOk),
    set({ client }, value, actor): void {
      asText(value);
      client.confirm(actor);
    },
  },
  LastCheckerStatus: { type: "n", get: ({ client }) => client.history.lastCheckerStatus },
  LastEnabled: time((client) => client.history.lastEnabled),
  Name: constant("s", (client) => client.name),
  ObjectPath: {
    type: "o",
    changes: "const",
    deprecated: true,
    get: ({ client, paths }) => paths.of(client),
  },
  // It has no getter, so no route can read it.
  Secret: {
    type: "ay",
    changes: "invalidates",
    set: ({ client }, value, actor) => client.setSecret(asSecret(value), actor),
  },
  Timeout: duration("timeout"),
});

export function propertyName(changed: Changed): string {
  return changed === "lastCheckedOk"
    ? "LastCheckedOK"
    : changed[0]!.toUpperCase() + changed.slice(1);
}

export const CLIENT_SIGNALS = {
  CheckerCompleted: { args: { exitcode: "n", waitstatus: "x", command: "s" } },
  CheckerStarted: { args: { command: "s" } },
  GotSecret: { args: {} },
  NeedApproval: { args: { timeout: "t", default: "b" } },
  PropertyChanged: { args: { property: "s", value: "v" }, deprecated: true },
  Rejected: { args: { reason: "s" } },
} as const satisfies Record<string, Signal>;

function oldMethod(run: (target: ClientTarget, actor: Actor) => void): Method<ClientTarget> {
  return { acts: "lasts", deprecated: true, run: (target, { actor }) => run(target, actor) };
}

const CLIENT_INTERFACE: Interface<ClientTarget> = {
  name: CLIENT,
  properties: CLIENT_PROPERTIES,
  signals: CLIENT_SIGNALS,
  methods: table<Method<ClientTarget>>({
    Approve: {
      args: { value: "b" },
      acts: "passes",
      run: ({ client }, { args, actor }) => client.approve(args[0] === true, actor),
    },
    CheckedOK: { acts: "lasts", run: ({ client }, { actor }) => client.confirm(actor) },
    Enable: oldMethod((target, actor) => setEnabled(target, true, actor)),
    Disable: oldMethod((target, actor) => setEnabled(target, false, actor)),
    StartChecker: oldMethod(({ client, checks }) => checks.checkNow(client)),
    StopChecker: oldMethod(({ client, checks }) => checks.stopCheck(client)),
  }),
};

type Entries = readonly (readonly [string, Variant])[];

export function readableProperties(target: ClientTarget): Entries {
  const entries: [string, Variant][] = [];
  for (const [name, { type, get }] of CLIENT_PROPERTIES) {
    if (get) entries.push([name, { signature: type, value: get(target) }]);
  }
  return entries;
}

export const INTERFACE_NAMES: readonly string[] = [OLD_CLIENT, CLIENT, INTROSPECTABLE, PROPERTIES];

const hasProperties = (name: unknown): boolean =>
  name === CLIENT || name === OLD_CLIENT || name === "";

/** The `a{sa{sv}}` by which an ObjectManager describes the object. */
export function interfacesOf(target: ClientTarget): readonly (readonly [string, Entries])[] {
  const properties = readableProperties(target);
  return INTERFACE_NAMES.map((name) => [name, hasProperties(name) ? properties : []]);
}

function findProperty([owner, name]: readonly unknown[]): ClientProperty {
  const property = hasProperties(owner) ? CLIENT_PROPERTIES.get(name as string) : undefined;
  if (property !== undefined) return property;
  throw new BusError("UnknownProperty", `There is no property ${name} in ${owner}`);
}

export const PROPERTIES_CHANGED: Signal = {
  args: { interface_name: "s", changed_properties: "a{sv}", invalidated_properties: "as" },
};

const PROPERTIES_INTERFACE: Interface<ClientTarget> = {
  name: PROPERTIES,
  signals: { PropertiesChanged: PROPERTIES_CHANGED },
  methods: table<Method<ClientTarget>>({
    Get: {
      args: { interface_name: "s", property_name: "s" },
      results: { value: "v" },
      run(target, { args }): Variant[] {
        const { type, get } = findProperty(args);
        if (!get) throw new BusError("AccessDenied", `${args[1]} cannot be read`);
        return [{ signature: type, value: get(target) }];
      },
    },
    Set: {
      args: { interface_name: "s", property_name: "s", value: "v" },
      acts: "lasts",
      run(target, { args, actor }): void {
        const { set } = findProperty(args);
        if (!set) throw new BusError("PropertyReadOnly", `${args[1]} cannot be set`);
        set(target, args[2] as Variant, actor);
      },
    },
    GetAll: {
      args: { interface_name: "s" },
      results: { props: "a{sv}" },
      run: (target, { args }) => [hasProperties(args[0]) ? readableProperties(target) : []],
    },
  }),
};

export const CLIENT_OBJECT: readonly Interface<ClientTarget>[] = [
  PROPERTIES_INTERFACE,
  CLIENT_INTERFACE,
  { ...CLIENT_INTERFACE, name: OLD_CLIENT, deprecated: true },
];
