/** What one section of clients.conf means. */
import { parsePrefix } from "../base/address.ts";
import { UserError } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import { MAX_DURATION, MINUTE, SECOND } from "../base/time.ts";
import {
  type ClientConfig,
  DEFAULT_SETTINGS,
  OPTION_NAMES,
  SETTING_NAMES,
} from "../clients/settings.ts";
import { templateFault } from "./checker-template.ts";
import { checkerDoubt, settingsDoubts } from "./doubts.ts";
import { parseDuration } from "./duration.ts";
import { Expander } from "./expand.ts";
import { detached, type IniOptions, type IniSection, type Option } from "./ini.ts";
import { MAX_ALL_SECRETS } from "./limits.ts";
import { foreignCharacter, pastedDoubt, pastedHint } from "./pasted.ts";
import { ConfigError, located, type Warn } from "./problem.ts";
import { decodeSecret } from "./secret.ts";
import { parseHostKeys, proofDoubts, refuseWhileUpFault } from "./ssh-proof.ts";
import { listOf, parseBoolean, parsed, shown } from "./values.ts";

/** A default in the form that a file would give it, since `%(timeout)s` can refer to it. */
function written(value: string | number | boolean): string {
  if (typeof value === "string") return value.replaceAll("%", "%%");
  if (typeof value === "boolean") return value ? "True" : "False";
  return value > 0 && value % MINUTE === 0 ? `PT${value / MINUTE}M` : `PT${value / SECOND}S`;
}

const BUILT_IN: ReadonlyMap<string, string> = new Map([
  ...SETTING_NAMES.map((name) => [OPTION_NAMES[name], written(DEFAULT_SETTINGS[name])] as const),
  ["enabled", written(true)],
]);

export const CLIENT_OPTIONS: readonly string[] = [
  "key_id",
  "fingerprint",
  "secret",
  "secfile",
  "allow_from",
  "ssh_fingerprint",
  "refuse_while_up",
  ...BUILT_IN.keys(),
];

/** These options differ in every section, so their parsed values are not cached. */
const UNIQUE: ReadonlySet<string> = new Set([
  "key_id",
  "fingerprint",
  "secret",
  "host",
  "ssh_fingerprint",
]);
const NONE: readonly string[] = [];

/** The SHA-256 of nothing, which mandos-keygen prints when it finds no key. */
const KEY_ID_OF_NOTHING = "E3B0C44298FC1C149AFBF4C8996FB92427AE41E4649B934CA495991B7852B855";

const parseHex = (text: string): string => detached(text.replace(/\s+/g, "").toUpperCase());

function parseAllowFrom(text: string): readonly string[] {
  const entries = listOf(text);
  const bad = entries.find((entry) => parsePrefix(entry) === undefined);
  if (bad === undefined) return entries;
  throw new UserError(
    `${shown(bad)} is not an address or a prefix; write them like "192.0.2.7, fe80::/10"`,
  );
}

/** Warns of settings that are legal but probably mistakes, with the option to blame and why. */
function warnOfMistakes(
  { keyId, fingerprint, secret, settings }: ClientConfig,
  blame: (option: string, why: string) => void,
): void {
  if (keyId === "") {
    blame("key_id", "without a key_id this client cannot unlock; a fingerprint is not enough");
  } else if (/[^0-9A-F]/.test(keyId)) {
    const stray = foreignCharacter(keyId) ?? quoted(keyId.match(/[^0-9A-F]/)![0]);
    blame("key_id", `a key ID is 64 hex digits, so one that holds ${stray} cannot unlock`);
  } else if (keyId.length !== 64) {
    blame("key_id", `a key ID is 64 hex digits, so this one of ${keyId.length} cannot unlock`);
  } else if (keyId === KEY_ID_OF_NOTHING) {
    blame("key_id", "this is the key ID of an empty file; make the client's TLS key again");
  }
  if (secret.length === 0) blame("secret", "the secret is empty");
  const pasted = pastedDoubt(fingerprint);
  if (pasted !== undefined) blame("fingerprint", pasted);
  for (const [option, why] of settingsDoubts(settings)) blame(option, why);
  if (settings.interval >= settings.timeout) {
    blame(
      "interval",
      "it is not shorter than timeout, so checks come sooner than this, just before each expiry",
    );
  }
}

function parseChecker(command: string): { command: string; doubt: string | undefined } {
  const fault = templateFault(command);
  const doubt = fault && `${fault}, so every check will fail${pastedHint(command)}`;
  return { command, doubt: doubt ?? checkerDoubt(command) };
}

/** Reads the sections of one configuration. Clients share the values that they have in common. */
export class SectionReader {
  readonly expander: Expander = new Expander();
  /** By option, then by its expanded text. */
  readonly #values = new Map<string, Map<string, unknown>>();
  readonly #blamed = new WeakSet<Option>();
  #secretBytes = 0;
  #section!: IniSection;
  #defaults!: readonly IniOptions[];

  constructor(
    readonly readSecfile: (path: string, warn: Warn) => Uint8Array,
    readonly warn: Warn,
  ) {}

  /** Returns a function that resets the limits' counters to now, for when a file is skipped. */
  checkpoint(): () => void {
    const [secretBytes, work] = [this.#secretBytes, this.expander.work];
    return () => {
      [this.#secretBytes, this.expander.work] = [secretBytes, work];
      this.#values.clear();
    };
  }

  #given(name: string): Option | undefined {
    let option = this.#section.options.get(name);
    for (let at = 0; at < this.#defaults.length; at++) option ??= this.#defaults[at]!.get(name);
    return option;
  }

  readonly #lookUp = (name: string): Option | undefined => {
    const value = BUILT_IN.get(name);
    return this.#given(name) ??
      (value === undefined
        ? undefined
        : { value, place: { ...this.#section.place, option: name } });
  };

  readonly #blame = (name: string, message: string): void => {
    const { options, place } = this.#section;
    this.warn(located(options.get(name)?.place ?? { ...place, option: name }, message));
  };

  /**
   * For a fault in the value alone. One in [DEFAULT] is reported there, and only once, unless the
   * value refers to other options and so may differ for each client.
   */
  #blameValue(name: string, message: string): void {
    const option = this.#given(name)!;
    if (option.value.replaceAll("%%", "").includes("%(")) return this.#blame(name, message);
    if (!this.#blamed.has(option)) this.warn(located(option.place, message));
    this.#blamed.add(option);
  }

  #warnOfIgnoredSecfile(): void {
    const secret = this.#section.options.has("secfile") ? this.#given("secret") : undefined;
    if (secret === undefined) return;
    const { line, section } = secret.place;
    this.#blame("secfile", `it is ignored, since "secret" is set on line ${line}, in [${section}]`);
  }

  /** Undefined if no file sets it. */
  #read<T>(name: string, parse: (text: string) => T): T | undefined {
    const option = this.#given(name);
    if (option === undefined) return undefined;
    const text = this.expander.expand(option, this.#lookUp);
    if (UNIQUE.has(name) && option.place.section !== "DEFAULT") {
      return parsed(option.place, text, parse);
    }
    let values = this.#values.get(name);
    if (values === undefined) this.#values.set(name, values = new Map());
    if (!values.has(text)) {
      const own = detached(text);
      values.set(own, parsed(option.place, own, parse));
    }
    return values.get(text) as T;
  }

  #duration(name: string): number | undefined {
    const given = this.#read(name, parseDuration);
    if (given === undefined) return undefined;
    if (this.#given(name)!.value === "") {
      this.#blameValue(
        name,
        'an empty time is zero, not the default. If that is meant, write "PT0S"',
      );
    }
    const usable = Math.min(Math.max(given, 0), MAX_DURATION);
    if (usable !== given) this.#blame(name, `taken as ${usable === 0 ? "zero" : "5,000 years"}`);
    return usable;
  }

  #secret(name: string, read: (text: string, warn: Warn) => Uint8Array): Uint8Array | undefined {
    return this.#read(name, (text) => {
      const secret = read(text, (message) => this.#blame(name, message));
      if ((this.#secretBytes += secret.length) <= MAX_ALL_SECRETS) return secret;
      throw new UserError(`the secrets together are larger than ${MAX_ALL_SECRETS} bytes`);
    });
  }

  /** `defaults` are in order of precedence. Undefined for a section that names no key. */
  read(section: IniSection, defaults: readonly IniOptions[]): ClientConfig | undefined {
    this.#section = section;
    this.#defaults = defaults;
    const keyId = this.#read("key_id", parseHex) ?? "";
    const fingerprint = this.#read("fingerprint", parseHex) ?? "";
    if (keyId === "" && fingerprint === "") {
      this.warn(located(section.place, "it has no key_id or fingerprint, so it is skipped"));
      return undefined;
    }
    const secret = this.#secret("secret", decodeSecret) ??
      this.#secret("secfile", this.readSecfile);
    if (secret === undefined) {
      const character = foreignCharacter([...section.options.keys()].join());
      const hint = character
        ? `, and an option's name holds ${character}`
        : "; see mandos-keygen(8)";
      throw new ConfigError(section.place, `it needs "secret" or "secfile"${hint}`);
    }
    const checker = this.#read("checker", parseChecker);
    const hostKeys = this.#read("ssh_fingerprint", (text) => ({ text, keys: parseHostKeys(text) }));
    const client: ClientConfig = {
      name: section.name,
      keyId,
      fingerprint,
      secret,
      enabled: this.#read("enabled", parseBoolean) ?? true,
      allowFrom: this.#read("allow_from", parseAllowFrom) ?? NONE,
      hostKeys: hostKeys?.keys?.map(detached),
      refuseWhileUp: this.#read("refuse_while_up", parseBoolean) || undefined,
      settings: {
        host: this.#read("host", detached) ?? DEFAULT_SETTINGS.host,
        checker: checker?.command ?? DEFAULT_SETTINGS.checker,
        timeout: this.#duration("timeout") ?? DEFAULT_SETTINGS.timeout,
        extendedTimeout: this.#duration("extended_timeout") ?? DEFAULT_SETTINGS.extendedTimeout,
        interval: this.#duration("interval") ?? DEFAULT_SETTINGS.interval,
        approvalDelay: this.#duration("approval_delay") ?? DEFAULT_SETTINGS.approvalDelay,
        approvalDuration: this.#duration("approval_duration") ?? DEFAULT_SETTINGS.approvalDuration,
        approvedByDefault: this.#read("approved_by_default", parseBoolean) ??
          DEFAULT_SETTINGS.approvedByDefault,
      },
    };
    if (checker?.doubt) this.#blameValue("checker", checker.doubt);
    this.#warnOfIgnoredSecfile();
    warnOfMistakes(client, this.#blame);
    for (const [name, why] of proofDoubts(client, hostKeys?.text ?? "")) this.#blame(name, why);
    const fault = refuseWhileUpFault(client);
    if (fault !== undefined) {
      const { place } = this.#given("refuse_while_up")!;
      throw new ConfigError({ ...place, section: section.name }, fault);
    }
    return client;
  }
}
