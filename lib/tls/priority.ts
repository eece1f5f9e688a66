/** Applies a GnuTLS priority string to the suites, groups and signature schemes that we have. */
import { UserError } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import { GROUPS } from "./groups.ts";
import type { Offer } from "./messages.ts";
import * as known from "./priority-names.ts";
import { SCHEMES } from "./schemes.ts";
import { SUITES } from "./suites.ts";

/** The categories that must not end up empty, and the name of each in an error message. */
const NEEDS = {
  version: "TLS 1.3",
  cipher: "TLS 1.3 cipher suite",
  mac: "AEAD MAC",
  group: "key exchange group",
  signature: "signature scheme",
  certificate: "raw public keys",
} as const;
type Need = keyof typeof NEEDS;

/** What one word of a priority string stands for, by name. */
type Selection = { readonly [Kind in Need]?: readonly string[] };

const names = (list: readonly { readonly name: string }[]): string[] => list.map((x) => x.name);

const EVERYTHING = {
  version: ["TLS1.3"],
  cipher: names(SUITES),
  mac: ["AEAD"],
  group: names(GROUPS),
  signature: names(SCHEMES),
} as const;

const STRONG: Selection = {
  ...EVERYTHING,
  cipher: ["AES-256-GCM", "CHACHA20-POLY1305"],
  group: ["SECP384R1"],
  signature: EVERYTHING.signature.filter((name) => /384|512|448/.test(name)),
};

const LEVELS: ReadonlyMap<string, Selection> = new Map<string, Selection>([
  ...["NORMAL", "PFS", "LEGACY", "SECURE", "SECURE128"].map((name) => [name, EVERYTHING] as const),
  ["PERFORMANCE", { ...EVERYTHING, cipher: ["AES-128-GCM", "AES-256-GCM", "CHACHA20-POLY1305"] }],
  ["SECURE192", STRONG],
  ["SECURE256", STRONG],
  // Suite B is defined for TLS 1.2, so these need +VERS-TLS1.3.
  ["SUITEB128", {
    cipher: ["AES-256-GCM", "AES-128-GCM"],
    mac: EVERYTHING.mac,
    group: ["SECP256R1", "SECP384R1"],
    signature: ["ECDSA-SECP256R1-SHA256", "ECDSA-SECP384R1-SHA384"],
  }],
  ["SUITEB192", {
    cipher: ["AES-256-GCM"],
    mac: EVERYTHING.mac,
    group: ["SECP384R1"],
    signature: ["ECDSA-SECP384R1-SHA384"],
  }],
]);

/** Empty for a name that only GnuTLS supports, and undefined for one that it does not know. */
function select(word: string): Selection | undefined {
  const [, prefix, name = word] = word.match(/^(VERS|GROUP|CURVE|SIGN|CTYPE)-(.*)$/s) ?? [];
  const pick = (
    need: keyof typeof EVERYTHING,
    all: readonly string[],
    othersHave: boolean,
  ): Selection | undefined => {
    const ours: readonly string[] = EVERYTHING[need];
    if (all.includes(name)) return { [need]: ours };
    if (ours.includes(name)) return { [need]: [name] };
    return othersHave ? {} : undefined;
  };
  switch (prefix) {
    case "VERS":
      return pick("version", ["ALL", "TLS-ALL"], known.VERSIONS.includes(name));
    case "GROUP":
    case "CURVE":
      return pick("group", ["ALL", "EC-ALL"], known.GROUP_NAMES.includes(name));
    case "SIGN":
      return pick("signature", ["ALL"], known.SIGNATURE_NAME.test(name));
    case "CTYPE":
      if (!known.CERTIFICATE_TYPE.test(name)) return undefined;
      return /^(SRV-)?(ALL|RAWPK)$/.test(name) ? { certificate: ["RAWPK"] } : {};
    default:
      return pick("mac", ["MAC-ALL"], false) ??
        pick("cipher", ["CIPHER-ALL"], known.ALGORITHMS.includes(name));
  }
}

/** The first word of a string. We read no system-wide GnuTLS policy, so @SYSTEM is NORMAL. */
function opening(word: string): Selection | undefined {
  return word === "NONE" ? {} : LEVELS.get(word === "@SYSTEM" ? "NORMAL" : word);
}

/** A word after `+`. A level that is added brings no protocol version with it. */
function addition(word: string): Selection | undefined {
  const level = LEVELS.get(word);
  return level ? { ...level, version: [] } : select(word);
}

export function parsePriority(text: string): Offer {
  // Raw keys are all that we speak, so they are on unless the string turns them off.
  const chosen: Record<Need, Set<string>> = {
    version: new Set(),
    cipher: new Set(),
    mac: new Set(),
    group: new Set(),
    signature: new Set(),
    certificate: new Set(["RAWPK"]),
  };
  const needs = Object.keys(NEEDS) as Need[];
  const tokens = text.split(":");
  const emptiedBy = new Map<Need, string>();

  for (const [index, token] of tokens.entries()) {
    const word = token.toUpperCase();
    const [sign, rest] = [word[0], word.slice(1)];
    let selection: Selection | undefined;
    if (sign === "%") selection = known.OPTIONS.includes(token.slice(1)) ? {} : undefined;
    else if (sign === "+") selection = addition(rest);
    else if (sign === "-" || sign === "!") selection = select(rest);
    else if (index === 0) selection = opening(word);
    if (selection === undefined) {
      throw new UserError(`${quoted(token)} is not a keyword of a GnuTLS priority string there`);
    }
    for (const need of needs) {
      for (const name of selection[need] ?? []) {
        if (sign !== "-" && sign !== "!") chosen[need].add(name);
        else if (chosen[need].delete(name)) emptiedBy.set(need, token);
      }
    }
  }

  for (const need of needs) {
    if (chosen[need].size > 0) continue;
    const token = quoted(emptiedBy.get(need) ?? tokens[0]!);
    throw new UserError(`${token} leaves no ${NEEDS[need]} for this server to use`);
  }
  const lookUp = <T extends { readonly name: string }>(need: Need, list: readonly T[]): T[] =>
    [...chosen[need]].map((name) => list.find((item) => item.name === name)!);
  return {
    suites: lookUp("cipher", SUITES),
    groups: lookUp("group", GROUPS),
    schemes: lookUp("signature", SCHEMES),
  };
}
