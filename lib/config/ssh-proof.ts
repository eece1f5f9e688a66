/** Which checkers ask for the SSH proof, and with which keys. */
import type { History } from "../clients/history.ts";
import type { ClientConfig } from "../clients/settings.ts";
import { type HostKey, hostKeyDoubts, HOW_TO_GET_IT, keysIn, withoutMarkers } from "./host-keys.ts";
import { foreignCharacter } from "./pasted.ts";
import { shown } from "./values.ts";

export { parseHostKeys } from "./host-keys.ts";

export type Proof = {
  readonly port: number;
  /** The machine may sign with any of these. */
  readonly keys: readonly HostKey[];
  /** The checker is also a shell command, the fallback for a machine that has never passed. */
  readonly hasCommand: boolean;
};

/** An `@ssh` checker that cannot be carried out. It is never given to the shell. */
type Unusable = { readonly fault: string };

/**
 * What mandos-keygen writes, once the key has been expanded into it. `-t` came with 1.7.0 and `-q`
 * with OpenSSH 9.8, and the first versions had the host within the quotes.
 */
const KEYGEN_CHECKER = new RegExp(
  [
    String.raw`^ssh-keyscan(?:\s+-q|\s+-t\s*[\w,@.-]+)*`,
    String.raw`%\(host\)s`,
    String.raw`2>/dev/null\s*\|\s*grep`,
    "--fixed-strings",
    "--line-regexp",
    "--quiet",
    String.raw`--regexp=(?:%\(host\)s"|"%\(host\)s)`,
    String.raw`([^"$\x60\\]*)"$`,
  ].join(String.raw`\s+`),
);

const AT_SSH = /^\s*@ssh(\s.*|)$/s;

/** Undefined for a plain shell command. */
export function proofOf(
  checker: string,
  hostKeys: readonly string[] = [],
): Proof | Unusable | undefined {
  // The keys come from the command itself, since it may have been changed at run time.
  const written = checker.match(KEYGEN_CHECKER)?.[1];
  const keys = written === undefined ? [] : keysIn(written);
  if (keys.length > 0) return { port: 22, keys, hasCommand: true };

  const words = checker.match(AT_SSH);
  if (words === null) return undefined;
  const port = words[1]!.trim() || "22";
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65535) {
    return { fault: `"@ssh" takes a port from 1 to 65535 and nothing else, not ${shown(port)}` };
  }
  const listed = keysIn(hostKeys.join("\n"));
  if (listed.length === 0) return { fault: '"@ssh" needs a host key in "ssh_fingerprint"' };
  return { port: Number(port), keys: listed, hasCommand: false };
}

/** The proof that `checker` asks for, if a machine could pass it. */
export function passableProof(checker: string, hostKeys?: readonly string[]): Proof | undefined {
  const proof = proofOf(checker, hostKeys);
  return proof && "keys" in proof && proof.keys.some((key) => key.verifiable) ? proof : undefined;
}

/** Whether only the holder of a host key can pass this client's checks. */
export function provesHostKey(
  checker: string,
  hostKeys: readonly string[] | undefined,
  { proven, lastCheck }: History,
): boolean {
  // This is asked of a whole fleet at once, so the usual case parses no key.
  if (proven && lastCheck?.finding !== undefined) {
    if (AT_SSH.test(checker) || KEYGEN_CHECKER.test(checker)) return true;
  }
  const proof = passableProof(checker, hostKeys);
  const fellBack = proof?.hasCommand && !proven && lastCheck?.finding === "no_proof";
  return proof !== undefined && !fellBack;
}

/** Why a checker that looks meant as the proof is not one. */
function nearMiss(checker: string, fingerprint: string): string | undefined {
  const bare = checker.replace(/[^!-~]/g, "");
  if (/^["'`]@ssh\d*["'`]$/.test(bare)) return "the quotes around it are part of the value";
  if (/^@?ssh\d*$|^@ssh[:=]\d+$/i.test(bare) && !foreignCharacter(checker)) {
    return 'the proof is written "@ssh", or with a port, "@ssh 2222"';
  }
  if (!/^@?ssh(\d*$|-?keyscan.*grep)/.test(bare)) return undefined;
  const stray = foreignCharacter(checker.replace(fingerprint, ""));
  if (stray !== undefined) return `it has ${stray}`;
  if (/["$`\\]/.test(fingerprint) && KEYGEN_CHECKER.test(checker.replace(fingerprint, ""))) {
    return '"ssh_fingerprint" has a quote, a "$" or a backslash, which the shell would read';
  }
}

/** Warnings: the option to blame, and why. `fingerprint` is `ssh_fingerprint` as it is written. */
export function* proofDoubts(
  config: ClientConfig,
  fingerprint: string,
): Generator<[string, string]> {
  const { settings, hostKeys, refuseWhileUp } = config;
  const proof = proofOf(settings.checker, hostKeys);
  const port = proof !== undefined && "port" in proof ? proof.port : undefined;
  for (const doubt of fingerprint === "" ? [] : hostKeyDoubts(fingerprint, port)) {
    yield ["ssh_fingerprint", doubt];
  }
  if (refuseWhileUp && !passableProof(settings.checker, hostKeys) && !refuseWhileUpFault(config)) {
    yield ["refuse_while_up", "it has no effect, since the proof has no host key that it can use"];
  }
  if (proof === undefined) {
    const why = nearMiss(settings.checker, fingerprint);
    if (why !== undefined) {
      yield ["checker", `this runs as a command, not as the SSH proof: ${why}`];
    }
    return;
  }
  if ("fault" in proof) {
    const advice = fingerprint === "" ? `; ${HOW_TO_GET_IT}` : "";
    return yield ["checker", `${proof.fault}, so every check will fail${advice}`];
  }
  if (!proof.hasCommand && settings.host === "") {
    yield ["host", "the checker needs a host and none is set, so the client will be locked out"];
  }
  const weak = proof.keys.find((key) => !key.verifiable);
  if (weak === undefined) return;
  const kind = weak.type === "ssh-rsa" ? "an RSA key outside 1,024 to 4,096 bits" : weak.type;
  yield ["ssh_fingerprint", `the SSH proof cannot verify ${kind}; ${HOW_TO_GET_IT}`];
}

/** Why this client cannot have the `refuse_while_up` that it asks for. */
export function refuseWhileUpFault(config: ClientConfig): string | undefined {
  const { refuseWhileUp, settings: { checker }, hostKeys } = config;
  if (!refuseWhileUp) return;
  // Version 2.1.0 ignored the markers of known_hosts, and started. So those only draw a warning.
  if (passableProof(withoutMarkers(checker), hostKeys?.map(withoutMarkers))) return;
  return 'it needs the SSH proof: "checker = @ssh" or the checker that mandos-keygen writes, ' +
    'with a key in "ssh_fingerprint" that can be verified';
}
