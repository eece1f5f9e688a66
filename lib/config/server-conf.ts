/** The server's own settings: mandos.conf, overridden by flags. */
import { isAbsolute, join, resolve } from "node:path";
import { UserError } from "../base/errors.ts";
import { EVENT_NAMES, type EventName } from "../clients/events.ts";
import { type Level, LEVELS } from "../system/log.ts";
import { parsePriority } from "../tls/priority.ts";
import { optionsDigest } from "./digest.ts";
import { type EtcdSettings, readEtcdSettings } from "./etcd.ts";
import { Expander } from "./expand.ts";
import { readIni } from "./file.ts";
import { warnOfIndentation } from "./indentation.ts";
import type { Option } from "./ini.ts";
import { located, type Warn } from "./problem.ts";
import { conflicts, optionDoubts } from "./server-doubts.ts";
import { UnknownOptions } from "./unknown-options.ts";
import { listOf, parseBoolean, parsed, parseWholeNumber, shown } from "./values.ts";

export const DEFAULT_CONFIGDIR = "/etc/mandos";
export const DEFAULT_STATEDIR = "/var/lib/mandos";
export const DEFAULT_PRIORITY =
  "SECURE128:!CTYPE-X.509:+CTYPE-RAWPK:!RSA:!VERS-ALL:+VERS-TLS1.3:%PROFILE_ULTRA";

type Endpoint = { readonly hostname: string; readonly port: number };

/** An empty string is a setting that is off. */
export type ServerSettings = {
  readonly configdir: string;
  readonly statedir: string;
  readonly interface: string;
  readonly address: string;
  /** Zero lets the system choose. */
  readonly port: number;
  readonly socket: number | undefined;
  readonly priority: string;
  readonly servicename: string;
  readonly debug: boolean;
  readonly debuglevel: Level;
  readonly foreground: boolean;
  readonly useDbus: boolean;
  readonly useIpv6: boolean;
  readonly restore: boolean;
  readonly zeroconf: boolean;
  readonly notifyCommand: string;
  readonly notifyEvents: readonly EventName[];
  readonly metricsAddress: Endpoint | undefined;
  /** An absolute path, "none" for no socket, or empty for the default. So is `consoleSocket`. */
  readonly controlSocket: string;
  readonly consoleSocket: string;
  /** Where people open the web console, without a final slash. */
  readonly consoleUrl: string;
  /** Undefined for a server that is not in a cluster. */
  readonly etcd: EtcdSettings | undefined;
  /** A hash of the options in mandos.conf. Flags play no part in it. */
  readonly confDigest: string;
};

/** The boolean options, with their defaults, to which `%(name)s` can refer too. */
const SWITCHES: ReadonlyMap<string, boolean> = new Map([
  ["debug", false],
  ["foreground", false],
  ["use_dbus", true],
  ["use_ipv6", true],
  ["restore", true],
  ["zeroconf", true],
]);

export const parsePort = (text: string): number => parseWholeNumber(text, 65_535);
export const parseDescriptor = (text: string): number => parseWholeNumber(text, 2 ** 31 - 1);

/** The other names that Python's `logging` has for levels. */
const LEVEL_ALIASES: ReadonlyMap<string, Level> = new Map([
  ["", "NOTICE"],
  ["WARN", "WARNING"],
  ["FATAL", "CRITICAL"],
  ["NOTSET", "DEBUG"],
]);

export function parseLevel(text: string): Level {
  const name = text.toUpperCase();
  const level = LEVELS.find((level) => level === name) ?? LEVEL_ALIASES.get(name);
  if (level === undefined) throw new UserError(`${shown(text)} is not one of ${LEVELS.join(", ")}`);
  return level;
}

export function checkedPriority(text: string): string {
  parsePriority(text);
  return text;
}

function parseEvents(text: string): readonly EventName[] {
  if (text === "" || text === "all") return EVENT_NAMES;
  return listOf(text).map((word) => {
    const name = EVENT_NAMES.find((name) => name === word);
    if (name !== undefined) return name;
    throw new UserError(`${shown(word)} is not one of the events ${EVENT_NAMES.join(", ")}`);
  });
}

function parseEndpoint(text: string): Endpoint | undefined {
  if (text === "") return undefined;
  const [, bracketed, plain, port] = text.match(/^(?:\[([^\]\s]+)\]|([^:[\]\s]+)):(\d+)$/) ?? [];
  const hostname = bracketed ?? plain;
  if (hostname === undefined || port === undefined || parsePort(port) === 0) {
    throw new UserError(`${shown(text)} is not HOST:PORT, like "127.0.0.1:9471" or "[::1]:9471"`);
  }
  return { hostname, port: parsePort(port) };
}

/** Linux has 108 bytes for a socket's path and its final NUL. */
const MAX_SOCKET_PATH = 107;

function parseSocketPath(text: string): string {
  if (text === "" || text.toLowerCase() === "none") return text.toLowerCase();
  if (!isAbsolute(text) || /\n|\s[#;]|\/$/.test(text)) {
    throw new UserError(`${shown(text)} is neither "none" nor the absolute path of a socket`);
  }
  if (new TextEncoder().encode(text).length > MAX_SOCKET_PATH) {
    throw new UserError(`a socket's path can be ${MAX_SOCKET_PATH} bytes at most`);
  }
  return text;
}

function parseConsoleUrl(text: string): string {
  if (text === "") return "";
  const url = /^https?:\/\/[^\s?#@]+$/i.test(text) ? URL.parse(text) : null;
  // The text is not shown, since it may have a password in it.
  if (url === null) throw new UserError('it is not a plain URL like "https://mandos.example.org"');
  return url.href.replace(/\/+$/, "");
}

/** The `confDigest` that a server would have if it were started now. */
export function readConfDigest(configdir: string): string {
  return optionsDigest(readIni(join(configdir, "mandos.conf"))?.defaults ?? new Map());
}

/** Warns if mandos.conf is not what a server with that `confDigest` was started with. */
export function warnOfChangedConf(configdir: string, confDigest: string, warn: Warn): void {
  try {
    if (readConfDigest(configdir) === confDigest) return;
    const path = join(configdir, "mandos.conf");
    warn(`${path} has changed since the server started. Only a restart applies it`);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    warn(`The server would not start again: ${error.message}`);
  }
}

export function readServerSettings(flags: Partial<ServerSettings>, warn: Warn): ServerSettings {
  const configdir = resolve(flags.configdir ?? DEFAULT_CONFIGDIR);
  const ini = readIni(join(configdir, "mandos.conf"), warn);
  const options = ini?.defaults ?? new Map<string, Option>();
  const expander = new Expander();
  const known: string[] = [];

  // As in the Python server, text is taken as it is written, so that a priority string keeps its
  // "%", and only booleans and numbers are expanded.
  const reader =
    (textOf: (option: Option) => string) =>
    <T>(name: string, flag: T | undefined, parse: (text: string) => T, fallback: T): T => {
      known.push(name);
      const option = options.get(name);
      return flag ?? (option ? parsed(option.place, textOf(option), parse) : fallback);
    };
  const literal = reader(({ value }) => value);
  const expanded = reader((option) =>
    expander.expand(option, (name) => {
      const value = SWITCHES.get(name);
      return options.get(name) ?? (value === undefined ? value : { ...option, value: `${value}` });
    })
  );
  const onOrOff = (name: string, flag: boolean | undefined): boolean =>
    expanded(name, flag, parseBoolean, SWITCHES.get(name)!);
  const unlessEmpty = <T>(parse: (text: string) => T, fallback: T) => (text: string): T =>
    text === "" ? fallback : parse(text);

  const debug = onOrOff("debug", flags.debug);
  const debuglevel = literal(
    "debuglevel",
    debug ? "DEBUG" : flags.debuglevel,
    parseLevel,
    "NOTICE",
  );
  const settings: ServerSettings = {
    configdir,
    statedir: resolve(literal("statedir", flags.statedir, String, DEFAULT_STATEDIR)),
    interface: literal("interface", flags.interface, String, ""),
    address: literal("address", flags.address, String, ""),
    port: expanded("port", flags.port, unlessEmpty(parsePort, 0), 0),
    socket: expanded("socket", flags.socket, unlessEmpty(parseDescriptor, undefined), undefined),
    priority: literal("priority", flags.priority, checkedPriority, DEFAULT_PRIORITY),
    servicename: literal("servicename", flags.servicename, String, "") || "Mandos",
    debug,
    debuglevel,
    foreground: onOrOff("foreground", flags.foreground) || debug,
    useDbus: onOrOff("use_dbus", flags.useDbus),
    useIpv6: onOrOff("use_ipv6", flags.useIpv6),
    restore: onOrOff("restore", flags.restore),
    zeroconf: onOrOff("zeroconf", flags.zeroconf),
    notifyCommand: literal("notify_command", undefined, String, ""),
    notifyEvents: literal("notify_events", undefined, parseEvents, EVENT_NAMES),
    metricsAddress: literal("metrics_address", undefined, parseEndpoint, undefined),
    controlSocket: literal("control_socket", undefined, parseSocketPath, ""),
    consoleSocket: literal("console_socket", undefined, parseSocketPath, ""),
    consoleUrl: literal("console_url", undefined, parseConsoleUrl, ""),
    etcd: readEtcdSettings(literal, expanded, configdir, warn),
    confDigest: optionsDigest(options),
  };

  for (const [name, why] of optionDoubts(options, settings.notifyCommand)) {
    warn(located(options.get(name)!.place, why));
  }
  for (const conflict of conflicts(settings, flags)) warn(conflict);
  warnOfIndentation(options, known, warn);
  const unknown = new UnknownOptions(known);
  unknown.lookThrough(options);
  unknown.report(expander.referenced, warn);
  for (const { place } of ini?.sections ?? []) {
    warn(located(place, "only [DEFAULT] is read in this file, so this section is ignored"));
  }
  if (!parsePriority(settings.priority).schemes.some(({ keyKind }) => keyKind === "Ed25519")) {
    warn("The priority string leaves out Ed25519, so keys made by mandos-keygen cannot unlock");
  }
  return settings;
}
