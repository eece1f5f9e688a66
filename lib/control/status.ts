/** The whole server at a glance. */
import type { Client } from "../clients/client.ts";
import type { ClusterStatus } from "../cluster/sharing.ts";
import { slicesOf } from "../net/pace.ts";
import { type ClusterView, type State, STATES, type Status, STATUS_LIST } from "./api.ts";
import type { Control } from "./control.ts";
import { timeOrNull, timeView } from "./views.ts";

function clusterView(status: ClusterStatus): ClusterView {
  const { inTouch, refusing, fault, unshared, historyWarning, servers } = status;
  return {
    in_touch: inTouch,
    refusing,
    fault: fault ?? null,
    unshared,
    history_warning: historyWarning ?? null,
    servers: servers.map(({ name, self, lastHeard, sameConfig, older }) => (
      { name, self, last_heard: timeOrNull(lastHeard), same_config: sameConfig, older }
    )),
  };
}

export async function statusOf({ backend, views, identity, started }: Control): Promise<Status> {
  const { registry, loader, store, sharing } = backend;
  const each = <T>(value: () => T): Record<State, T> =>
    Object.fromEntries(STATES.map((state) => [state, value()])) as Record<State, T>;
  const clients = registry.all();
  const counts = { clients: clients.length, ...each(() => 0), unproven: 0, unconfirmed: 0 };
  const first = each((): Client[] => []);
  for await (const slice of slicesOf(clients, 500)) {
    for (const client of slice) {
      if (registry.refusalOf(client) === "unconfirmed") counts.unconfirmed++;
      if (client.enabled && !backend.proves(client)) counts.unproven++;
      for (const state of STATES) {
        if (views.is(client, state) && counts[state]++ < STATUS_LIST) first[state].push(client);
      }
    }
  }
  const lockedOut = [...new Set([...first["timed-out"], ...first.disabled])];
  return {
    ...identity,
    pid: Deno.pid,
    started: timeView(started),
    ...backend.listening(),
    saved: store.fault === undefined,
    save_fault: store.fault ?? null,
    counts: { ...counts, remembered: loader.remembered().length },
    failing: first.failing.map((client) => views.client(client)),
    asking: views.waiting().slice(0, STATUS_LIST).map((asking) => views.request(asking)),
    locked_out: lockedOut.slice(0, STATUS_LIST).map((client) => views.client(client)),
    skipped: loader.fleet.skipped,
    cluster: sharing ? clusterView(sharing.status()) : null,
  };
}
