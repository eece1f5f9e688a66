/** The one place that decides whether a secret leaves. */
import { within } from "../base/address.ts";
import type { Client } from "../clients/client.ts";
import type { Refusal } from "../clients/history.ts";
import type { Registry } from "../clients/registry.ts";
import type { ProvenPeer } from "../tls/handshake.ts";
import type { Guards } from "./guards.ts";

export type Visit = {
  readonly peer: ProvenPeer;
  readonly address: string;
  /** Claims a place among the connections that wait for approval. False if there is none. */
  beginWaiting(): boolean;
  endWaiting(): void;
};

/** Why `client` may not be served at this very moment, whatever an operator has answered. */
function objection(registry: Registry, client: Client, visit: Visit): Refusal | undefined {
  const { allowFrom } = client.config;
  if (registry.byKey(visit.peer.keyId) !== client) return "disabled"; // Removed, or re-keyed.
  if (allowFrom.length > 0 && !within(visit.address, allowFrom)) return "address";
  return registry.refusalOf(client);
}

async function approval(
  { approvals }: Registry,
  client: Client,
  visit: Visit,
  watch: () => Promise<void>,
): Promise<Refusal | "granted"> {
  const answer = approvals.answerFor(client);
  if (answer !== undefined) return answer ? "granted" : "denied";
  if (!visit.beginWaiting()) return "busy";
  const outcome = await approvals.ask(client, visit.address, watch());
  visit.endWaiting();
  switch (outcome) {
    case "approved":
      return "granted";
    case "delay_over":
      return client.settings.approvedByDefault ? "granted" : "approval_timeout";
    case "denied":
      return "denied";
    case "interrupted":
      return "disabled";
    case "displaced":
      return "busy";
  }
}

/** Sends the peer its secret if it may have it. Either way the peer gets close_notify. */
export async function release(
  registry: Registry,
  client: Client,
  visit: Visit,
  guards: Guards,
): Promise<void> {
  const { peer, address } = visit;
  // A peer that leaves during a wait is not unlocked, which would put off its client's deadline.
  let gone = false;
  let departure: Promise<void> | undefined;
  const watch = (): Promise<void> => departure ??= peer.departure().then(() => void (gone = true));
  try {
    const { closedSecret } = registry.secrets.runTime(client);
    if (closedSecret?.kind === "imported") await guards.openSecret(client);
    let refusal = objection(registry, client, visit);
    if (refusal === undefined && client.config.refuseWhileUp) {
      watch();
      const verdict = await guards.isUp(client);
      // If the machine has really gone down, this check fails, and its next request is served.
      if (verdict === "maybe_up") registry.events.emit({ type: "check_wanted", client });
      refusal = verdict === "down" ? objection(registry, client, visit) : verdict;
      if (gone && refusal === undefined) return;
    }
    if (refusal === undefined && client.settings.approvalDelay !== 0) {
      const answer = await approval(registry, client, visit, watch);
      if (gone) return;
      // Anything may have changed during the wait.
      refusal = answer === "granted" ? objection(registry, client, visit) : answer;
    }
    // Nothing is awaited between the last look at the client and the sending.
    if (refusal !== undefined) {
      client.refused(refusal, address);
      return await peer.finish();
    }
    await peer.finish(registry.secrets.of(client));
    client.unlocked(address);
  } finally {
    registry.approvals.reportPending(client);
  }
}
