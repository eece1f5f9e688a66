/** Says in plain words whether a client would be unlocked now, why, and what to do about it. */
import { within } from "../base/address.ts";
import type { Client } from "../clients/client.ts";
import { wallTime } from "../base/clock.ts";
import type { Registry } from "../clients/registry.ts";
import { printable, shellWord } from "../base/text.ts";
import { spokenDuration, spokenTime } from "../base/time.ts";
import { lockOutPhrase, REFUSAL_PHRASES, resultPhrase } from "./phrases.ts";

type Verdict = { readonly wouldUnlock: boolean; readonly why: string; readonly next?: string };

/** The first line is the verdict. Every line is safe to print. */
export type Explanation = { readonly wouldUnlock: boolean; readonly lines: readonly string[] };

function command(option: string, { name }: Client): string {
  return `mandos-ctl ${option} ${name.startsWith("-") ? "-- " : ""}${shellWord(name)}`;
}

function obstacle(client: Client, registry: Registry): Omit<Verdict, "wouldUnlock"> | undefined {
  const { lockOut, config: { keyId } } = client;
  const enable = command("--enable", client);
  const rekey = "Put its key_id from mandos-keygen in its section, then run: mandos-ctl --reload";
  if (!/^[0-9A-F]{64}$/.test(keyId)) return { why: "it has no valid key_id", next: rekey };
  const owner = registry.byKey(keyId)!;
  if (owner !== client) {
    return { why: `${owner.name} has the same key_id, and comes first`, next: rekey };
  }
  if (lockOut === undefined) return undefined;
  const why = lockOutPhrase(client, lockOut);
  if (lockOut.cause === "config") {
    return { why, next: `Set "enabled = True" in its section and reload, or run: ${enable}` };
  }
  const mend = client.failing ? ", mend it or its checker" : "";
  return {
    why,
    next: `Make sure that the machine is still in your hands${mend}, then run: ${enable}`,
  };
}

/** What an enabled client needs, if anything, whatever its approval settings. */
function upkeep(client: Client): string | undefined {
  const { config: { allowFrom }, history: { lastCheck, lastCheckedOk, lastRefusal, lastUnlock } } =
    client;
  if (client.failing) {
    const bump = command("--bump-timeout", client);
    return `Mend the machine or its checker before it expires. To gain time: ${bump}`;
  }
  if (
    lastRefusal?.reason === "address" && lastRefusal.at >= (lastUnlock?.at ?? 0) &&
    allowFrom.length > 0 && !within(lastRefusal.address, allowFrom)
  ) {
    return `If ${lastRefusal.address} is its own address, add that to allow_from and reload. ` +
      "If not, its key has been copied.";
  }
  if (lastCheck === undefined && lastCheckedOk === undefined) {
    return `Try its checker, which has not run yet: ${command("--start-checker", client)}`;
  }
}

function verdictOn(client: Client, registry: Registry): Verdict {
  const blocked = obstacle(client, registry);
  if (blocked) return { wouldUnlock: false, ...blocked };
  const { approvalDelay, approvedByDefault } = client.settings;
  const delay = spokenDuration(approvalDelay);
  const approve = command("--approve", client);
  const failing = client.failing ? "; its checks are failing" : "";
  const next = upkeep(client);
  if (approvalDelay === 0 || client.answer === true) {
    return {
      wouldUnlock: true,
      why: `it is enabled${failing}`,
      next,
    };
  }
  if (client.answer === false) {
    return {
      wouldUnlock: false,
      why: "an operator has just denied it",
      next: `To undo that: ${approve}`,
    };
  }
  if (approvedByDefault) {
    return {
      wouldUnlock: true,
      why: `after a wait of ${delay}, unless an operator denies it${failing}`,
      next,
    };
  }
  const answer = `${
    client.approvalPending ? "It is asking now. Run" : "When it asks, run"
  }: ${approve}`;
  return {
    wouldUnlock: false,
    why: `an operator must approve it within ${delay} of its asking${failing}`,
    // It cannot pass a check while it waits at its prompt.
    next: client.failing && !client.approvalPending ? next : answer,
  };
}

function* facts(client: Client, now: number): Generator<readonly [string, string]> {
  const when = (instant: number): string =>
    `${spokenTime(instant)} (${instant > now ? "in " : ""}${
      spokenDuration(Math.abs(instant - now))
    }${instant > now ? "" : " ago"})`;
  const { lockOut, expires, runningChecker, config: { allowFrom } } = client;
  const { lastCheck, lastCheckedOk, lastUnlock, lastRefusal } = client.history;
  if (lockOut) {
    yield [
      lockOut.cause === "imported" ? "Disabled before" : "Disabled since",
      when(lockOut.since),
    ];
  } else yield ["Expires", `${when(expires!)}, unless a check succeeds`];
  if (allowFrom.length > 0) yield ["Only from", allowFrom.join(", ")];
  yield ["Last seen up", lastCheckedOk === undefined ? "never" : when(lastCheckedOk)];
  yield [
    "Last check",
    lastCheck ? `${when(lastCheck.at)}: ${resultPhrase(lastCheck)}` : "none yet",
  ];
  if (lastCheck) yield ["  Command", lastCheck.command];
  for (const line of lastCheck?.stderr ? lastCheck.stderr.split(/\r?\n/).slice(-5) : []) {
    yield ["  Error output", line];
  }
  if (runningChecker !== undefined) yield ["Running now", runningChecker];
  yield ["Last unlock", lastUnlock ? `${when(lastUnlock.at)} from ${lastUnlock.address}` : "never"];
  yield [
    "Last refusal",
    lastRefusal
      ? `${when(lastRefusal.at)} from ${lastRefusal.address}: ${
        REFUSAL_PHRASES[lastRefusal.reason]
      }`
      : "never",
  ];
}

export function explain(client: Client, registry: Registry): Explanation {
  const { wouldUnlock, why, next = "Nothing." } = verdictOn(client, registry);
  const rows = [...facts(client, wallTime(registry.surroundings.clock)), ["What to do", next]];
  const lines = [
    `${client.name} would ${wouldUnlock ? "" : "not "}be unlocked now: ${why}.`,
    ...rows.map(([label, text]) => `  ${`${label}:`.padEnd(17)}${text}`),
  ];
  return { wouldUnlock, lines: lines.map(printable) };
}
