/** Says in plain words whether a client would be unlocked now, why, and what to do about it. */
import { within } from "../base/address.ts";
import { wallTime } from "../base/clock.ts";
import { printable, shellWord } from "../base/text.ts";
import { spokenDuration, spokenTime } from "../base/time.ts";
import { settingChanges } from "../clients/changes.ts";
import type { Client } from "../clients/client.ts";
import { isTimeOut, type LockOut } from "../clients/locks.ts";
import { type Finding, isImposture, NOT_CHECKED } from "../clients/history.ts";
import type { Registry } from "../clients/registry.ts";
import { isOpenPgp } from "../config/openpgp.ts";
import { lockOutPhrase, REFUSAL_PHRASES, resultPhrase } from "./phrases.ts";
import { type Waiter, warningsAbout } from "./waiting.ts";

/** What other parts of the server know about the client. */
export type Circumstances = {
  /** On any server. */
  readonly waiters: readonly Waiter[];
  /** Its checks are the SSH proof. */
  readonly proves: boolean;
};

type Row = readonly [label: string, text: string];

type Assessment = { readonly wouldUnlock: boolean; readonly why: string; readonly next?: string };

type Obstacle = Omit<Assessment, "wouldUnlock">;

/** The first line is the verdict. Every line is safe to print. */
export type Explanation = { readonly wouldUnlock: boolean; readonly lines: readonly string[] };

const IMPOSTOR = "Find out what answers at its address. ";

const PENALTY = "Put this server's address in PerSourcePenaltyExemptList in the machine's " +
  "sshd_config, and see that nothing fills its MaxStartups.";

const REMEDIES: Readonly<Partial<Record<Finding, string>>> = {
  not_found: "Mend its host, or the name service, before it expires.",
  refused: "Start its SSH server, or mend the port in its checker, before it expires.",
  no_answer: "See that the machine is up, and that no firewall is in the way, before it expires.",
  another_key:
    `${IMPOSTOR}If the machine has a new host key, put that in ssh_fingerprint and reload.`,
  false_signature: `${IMPOSTOR}It does not hold the machine's host key.`,
  no_key: "Put a host key that the machine offers in ssh_fingerprint, and reload.",
  no_proof: "Have its SSH server allow a key exchange and a host key that the proof supports.",
  turned_away: PENALTY,
  booting: "Wait for it to boot.",
};

function command(option: string, { name }: Pick<Client, "name">): string {
  return `mandos-ctl ${option} ${name.startsWith("-") ? "-- " : ""}${shellWord(name)}`;
}

function obstacle(client: Client, registry: Registry): Obstacle | undefined {
  const refusal = registry.refusalOf(client);
  const { lockOut, config: { keyId } } = client;
  const enable = command("--enable", client);
  const rekey = "Put its key_id from mandos-keygen in its section, then run: mandos-ctl --reload";
  if (!/^[0-9A-F]{64}$/.test(keyId)) return { why: "it has no valid key_id", next: rekey };
  const owner = registry.byKey(keyId)!;
  if (owner !== client) {
    return { why: `${owner.name} has the same key_id, and comes first`, next: rekey };
  }
  if (refusal === "out_of_touch") {
    return {
      why: "this server is out of touch with etcd, and has etcd_required",
      next: "Bring etcd back, or turn etcd_required off and restart the server.",
    };
  }
  if (refusal === "unconfirmed") {
    return {
      why:
        "it has not been seen since the server started, and the server could not record a reprieve",
      next: `Make sure that the machine is still in your hands, then run: ${enable}`,
    };
  }
  if (lockOut === undefined) return undefined;
  const why = lockOutPhrase(client, lockOut);
  if (registry.lockOuts.locksOn(client).every(({ cause }) => cause === "config")) {
    return { why, next: `Set "enabled = True" in its section and reload, or run: ${enable}` };
  }
  const mend = client.failing ? ", mend it or its checker" : "";
  return {
    why,
    next: `Make sure that the machine is still in your hands${mend}, then run: ${enable}`,
  };
}

/** A secret that the server would send, and the machine could not decrypt. */
function uselessSecret(client: Client, { secrets }: Registry): Obstacle | undefined {
  const secret = secrets.of(client);
  if (secrets.runTime(client).closedSecret?.kind === "imported" || isOpenPgp(secret)) return;
  return {
    why: `its secret is ${secret.length === 0 ? "empty" : "not a whole OpenPGP message"}, ` +
      "so the machine cannot decrypt it",
    next: secrets.isOverridden(client)
      ? `To go back to the configured secret: ${command("--unset secret", client)}`
      : "Put the secret from mandos-keygen --password in its section, then run: mandos-ctl --reload",
  };
}

/** Why `refuse_while_up` would refuse it, by the latest that the server has seen of the machine. */
function whyUp(client: Client): string | undefined {
  const { lastCheck, lastRefusal, lastUnlock } = client.history;
  if (!client.config.refuseWhileUp) return undefined;
  const probeIsLater = lastRefusal !== undefined && lastRefusal.at >= (lastCheck?.at ?? 0) &&
    (lastRefusal.reason === "still_up" || lastRefusal.reason === "turned_away");
  const [what, at, found] = probeIsLater
    ? ["probe", lastRefusal.at, lastRefusal.reason]
    : ["check", lastCheck?.at ?? 0, lastCheck?.finding];
  if (lastUnlock !== undefined && lastUnlock.at >= at) return undefined;
  if (found === "turned_away") return `its sshd turned away the last ${what}`;
  if (found === "proved" || found === "still_up") return `it was running at the last ${what}`;
}

/** What an enabled client needs, if anything, whatever its approval settings. */
function upkeep(client: Client): string | undefined {
  const { config: { allowFrom }, history: { lastCheck, lastCheckedOk, lastRefusal, lastUnlock } } =
    client;
  const finding = lastCheck?.finding;
  if (isImposture(finding)) {
    return `${REMEDIES[finding]} If the machine may be stolen: ${command("--disable", client)}`;
  }
  if (client.failing || client.warned) {
    const remedy = REMEDIES[finding!] ?? "Mend the machine or its checker before it expires.";
    return `${remedy} To gain time: ${command("--bump-timeout", client)}`;
  }
  if (lastCheck?.status || ![0, NOT_CHECKED].includes(client.history.lastCheckerStatus)) {
    const check = command("--start-checker", client);
    return `Its last check failed, so see that the next one passes: ${check}`;
  }
  if (lastRefusal?.reason === "still_up" && lastRefusal.at >= (lastUnlock?.at ?? 0)) {
    return `Its key was used from ${lastRefusal.address} while it was running. ` +
      "If nobody ran mandos-client by hand, its key has been copied: give it a new one.";
  }
  if (lastRefusal?.reason === "turned_away" && lastRefusal.at >= (lastUnlock?.at ?? 0)) {
    return `${PENALTY} Its key was used from ${lastRefusal.address}, so it may have been copied.`;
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

/** With a warning about who asks, the advice is never to approve them all. */
function howToAnswer(client: Client, waiters: readonly Waiter[]): string {
  const approve = command("--approve", client);
  if (waiters.length === 0) return `When it asks, run: ${approve}`;
  if (waiters.every((waiter) => warningsAbout(waiter, client, waiters).length === 0)) {
    return `It is asking now. Run: ${approve}`;
  }
  const one = command("--approve --from ADDRESS", client);
  return `It is asking now. Make sure which address is the machine's, then run: ${one}`;
}

function assess(
  client: Client,
  registry: Registry,
  { waiters }: Circumstances,
): Assessment {
  const blocked = obstacle(client, registry) ?? uselessSecret(client, registry);
  if (blocked) return { wouldUnlock: false, ...blocked };
  const answer = registry.approvals.answerFor(client);
  const { approvalDelay, approvedByDefault } = client.settings;
  const delay = spokenDuration(approvalDelay);
  const approve = command("--approve", client);
  const failing = client.failing ? "; its checks are failing" : "";
  const next = upkeep(client);
  // Whoever waits for approval has got past the probe.
  const up = waiters.length === 0 ? whyUp(client) : undefined;
  if (up !== undefined) {
    return {
      wouldUnlock: false,
      why: `it has refuse_while_up, and ${up}`,
      next: next ?? "Nothing. The refusal ends when the machine goes down.",
    };
  }
  if (approvalDelay === 0 || answer === true) {
    return {
      wouldUnlock: true,
      why: `it is enabled${failing}`,
      next,
    };
  }
  if (answer === false) {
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
      next: waiters.length === 0
        ? next
        : `It is asking now. If that is not the machine: ${command("--deny", client)}`,
    };
  }
  return {
    wouldUnlock: false,
    why: `an operator must approve it within ${delay} of its asking${failing}`,
    // It cannot pass a check while it waits at its prompt.
    next: client.failing && waiters.length === 0 ? next : howToAnswer(client, waiters),
  };
}

/** Where it runs with something else than the configuration says, a line each. */
export function overrideLines(client: Client, registry: Registry): string[] {
  const overrides = registry.overridesOf(client);
  if (overrides.length === 0) return [];
  return [
    ...settingChanges(client.config.settings, client.settings),
    ...overrides.includes("secret") ? ["secret: replaced"] : [],
    ...overrides.includes("enabled") ? ["enabled: false -> true"] : [],
  ];
}

function dated(instant: number, now: number): string {
  const distance = spokenDuration(Math.abs(instant - now));
  return `${spokenTime(instant)} (${instant > now ? `in ${distance}` : `${distance} ago`})`;
}

function* whoWaits(client: Client, waiters: readonly Waiter[], now: number): Generator<Row> {
  for (const { address, since, server } of waiters) {
    yield ["Waiting", `from ${address}${server ? ` on ${server}` : ""} since ${dated(since, now)}`];
  }
  const warnings = waiters.flatMap((waiter) => warningsAbout(waiter, client, waiters));
  for (const warning of new Set(warnings)) yield ["  Warning", warning];
}

function* setUp(client: Client, registry: Registry, proves: boolean): Generator<Row> {
  const { allowFrom, refuseWhileUp } = client.config;
  if (allowFrom.length > 0) yield ["Only from", allowFrom.join(", ")];
  if (refuseWhileUp) yield ["Only if", "the machine is found to be down when its key asks"];
  const twins = registry.holdersOf(client.config.keyId).filter((holder) => holder !== client);
  if (twins.length > 0) {
    const names = twins.slice(0, 5).map(({ name }) => name).join(", ");
    yield [
      "Same key as",
      `${names}${twins.length > 5 ? ", ..." : ""}; disabling one locks the key`,
    ];
  }
  const overrides = overrideLines(client, registry);
  for (const line of overrides) yield ["Overridden", `${line} (configured -> set at run time)`];
  if (overrides.length > 0) yield ["  To undo", command("--unset all", client)];
  yield ["Checks prove", proves ? "that it holds its SSH host key" : "nothing against an impostor"];
}

/** The locks that the first line does not tell of, and why another server's time-out holds. */
function* otherLocks(client: Client, { lockOuts }: Registry, now: number): Generator<Row> {
  const { lockOut } = client;
  const phrases = new Set(lockOut ? [lockOutPhrase(undefined, lockOut)] : []);
  for (const lock of lockOuts.locksOn(client)) {
    const phrase = lockOutPhrase(undefined, lock);
    if (phrases.has(phrase)) continue;
    phrases.add(phrase);
    yield [lockOut ? "Also" : "Disputed", `${phrase}, ${dated(lock.since, now)}`];
  }
  if (lockOuts.isDisputed(client)) {
    const awaited = lockOuts.awaitedServers(client).join(" and ");
    const when = awaited && `, once this server has heard from ${awaited} again. Or run --enable`;
    yield ["  Lifted by", `its next check that passes${when || ", since it was seen at the time"}`];
  } else if (lockOut?.server !== undefined && isTimeOut(lockOut)) {
    yield ["Holds here", "because this server cannot tell that the machine was up at the time"];
  }
}

function* facts(client: Client, now: number): Generator<Row> {
  const when = (instant: number): string => dated(instant, now);
  const { lockOut, expires, runningChecker } = client;
  const { lastCheck, lastCheckedOk, lastUnlock, lastRefusal } = client.history;
  if (lockOut) {
    yield [
      lockOut.cause === "imported" ? "Disabled before" : "Disabled since",
      when(lockOut.since),
    ];
  } else yield ["Expires", `${when(expires!)}, unless a check succeeds`];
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

function laidOut(name: string, assessment: Assessment, rows: readonly Row[]): Explanation {
  const { wouldUnlock, why, next = "Nothing." } = assessment;
  const lines = [
    `${name} would ${wouldUnlock ? "" : "not "}be unlocked now: ${why}.`,
    ...[...rows, ["What to do", next]].map(([label, text]) => `  ${`${label}:`.padEnd(17)}${text}`),
  ];
  return { wouldUnlock, lines: lines.map(printable) };
}

export function explain(client: Client, registry: Registry, known: Circumstances): Explanation {
  const now = wallTime(registry.clock);
  return laidOut(client.name, assess(client, registry, known), [
    ...whoWaits(client, known.waiters, now),
    ...otherLocks(client, registry, now),
    ...facts(client, now),
    ...setUp(client, registry, known.proves),
  ]);
}

/** For a name that the server does not run, but has `removed` or a remembered lock-out for. */
export function explainAbsent(
  name: string,
  { removed, lockOut }: { removed: boolean; lockOut?: LockOut },
  now: number,
): Explanation {
  const remembered: Row[] = lockOut === undefined ? [] : [
    ["Remembered", lockOutPhrase(undefined, lockOut)],
    ["Disabled since", dated(lockOut.since, now)],
  ];
  return laidOut(name, {
    wouldUnlock: false,
    why: removed
      ? "an operator has removed it"
      : "it is not loaded, and its lock-out is remembered",
    next: removed
      ? "To have it back, reload without its section, then with it."
      : "If its section or its key returns with a reload, it is still locked out. " +
        `To drop that: ${command("--forget", { name })}`,
  }, remembered);
}
