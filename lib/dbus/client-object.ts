/** The interfaces of a client's object. */
import { isoTime } from "../base/time.ts";
import type { Client } from "../clients/client.ts";
import type { Actor, Property as Changed } from "../clients/events.ts";
import type { SettingName } from "../clients/settings.ts";
import type { Control } from "../control/control.ts";
import { type CheckedAction, newSecret, setting as newSetting } from "../control/actions.ts";
import type { Variant } from "./encode.ts";
import {
  type Interface,
  type Method,
  type PropertyDeclaration,
  type Signal,
  table,
} from "./interface.ts";
import { BusError, CLIENT, INTROSPECTABLE, OLD_CLIENT, PROPERTIES } from "./names.ts";
import type { ObjectPaths } from "./object-paths.ts";
import { asBoolean, asBytes, asDuration, asText } from "./values.ts";

type ClientTarget = {
  readonly client: Client;
  readonly control: Control;
  readonly paths: ObjectPaths;
};

type ClientProperty = PropertyDeclaration<ClientTarget>;

function perform({ client, control }: ClientTarget, action: CheckedAction, actor: Actor): void {
  control.perform(client, action, actor);
}

function setter(actionFor: (value: Variant) => CheckedAction): ClientProperty["set"] {
  return (target, value, actor) => perform(target, actionFor(value), actor);
}

function setting(
  name: SettingName,
  type: string,
  parse: (value: Variant) => unknown,
): ClientProperty {
  return {
    type,
    get: ({ client }) => client.settings[name],
    set: setter((value) => newSetting(name, parse(value))),
  };
}

function duration(name: SettingName): ClientProperty {
  return setting(name, "t", asDuration);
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

export const CLIENT_PROPERTIES: ReadonlyMap<string, ClientProperty> = table<ClientProperty>({
  ApprovalDelay: duration("approvalDelay"),
  ApprovalDuration: duration("approvalDuration"),
  ApprovalPending: {
    type: "b",
    get: ({ client, control }) =>
      control.backend.registry.approvals.isPending(client) ||
      control.views.waitersElsewhere(client).length > 0,
  },
  ApprovedByDefault: setting("approvedByDefault", "b", asBoolean),
  CheckerRunning: {
    type: "b",
    get: ({ client }) => client.runningChecker !== undefined,
    set: setter((on) => ({ action: asBoolean(on) ? "check" : "stop-check" })),
  },
  Checker: setting("checker", "s", asText),
  Created: { ...time((client) => client.history.created), changes: "const" },
  Enabled: {
    type: "b",
    get: ({ client }) => client.enabled,
    set: setter((on) => ({ action: asBoolean(on) ? "enable" : "disable" })),
  },
  Expires: time((client) => client.expires),
  ExtendedTimeout: duration("extendedTimeout"),
  Fingerprint: constant("s", (client) => client.config.fingerprint),
  Host: setting("host", "s", asText),
  Interval: duration("interval"),
  KeyID: constant("s", (client) => client.config.keyId),
  LastApprovalRequest: time((client) => client.history.lastApprovalRequest),
  LastCheckedOK: {
    ...time((client) => client.history.lastCheckedOk),
    set: setter(() => ({ action: "bump" })),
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
    set: setter((value) => newSecret(asBytes(value))),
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

function method(action: CheckedAction, deprecated?: true): Method<ClientTarget> {
  return {
    effect: "persistent",
    deprecated,
    run: (target, { actor }) => perform(target, action, actor),
  };
}

const CLIENT_INTERFACE: Interface<ClientTarget> = {
  name: CLIENT,
  properties: CLIENT_PROPERTIES,
  signals: CLIENT_SIGNALS,
  methods: table<Method<ClientTarget>>({
    Approve: {
      args: { value: "b" },
      effect: "transient",
      run: (target, { args, actor }) =>
        perform(target, { action: args[0] ? "approve" : "deny" }, actor),
    },
    CheckedOK: method({ action: "bump" }),
    Enable: method({ action: "enable" }, true),
    Disable: method({ action: "disable" }, true),
    StartChecker: method({ action: "check" }, true),
    StopChecker: method({ action: "stop-check" }, true),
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
      effect: "persistent",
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
