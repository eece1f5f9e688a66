/** The lines of `mandos status` below its verdict. */
import { counted } from "../../base/text.ts";
import { parseIsoTime, spokenDuration } from "../../base/time.ts";
import { isImposture } from "../../clients/history.ts";
import type { ClientView, ClusterView, State, Status } from "../../control/api.ts";
import { causePhrase } from "../../clients/causes.ts";
import { ago, requestText } from "../phrases.ts";
import type { Comparison, Files } from "./files.ts";

/** How many items of each list are shown, so that the status fits on one screen. */
const SHOWN = 4;
const LABEL_WIDTH = 12;

/** The first few, and how to see the rest. */
function some(items: readonly (readonly string[])[], count: number, state: State): string[] {
  const rest = Math.max(count, items.length) - SHOWN;
  const more = rest > 0 ? [`and ${rest} more: mandos-ctl --only ${state}`] : [];
  return [...items.slice(0, SHOWN).flat(), ...more];
}

function failingText(
  { name, finding, last_checker_status, expires }: ClientView,
  now: number,
): string {
  const what = isImposture(finding ?? undefined)
    ? "an impostor answers its checks"
    : finding?.replace("_", " ") ?? `checker status ${last_checker_status}`;
  return `${name}: ${what}; locked out in ${
    spokenDuration(Math.max(parseIsoTime(expires ?? "") - now, 0))
  }`;
}

function filesText({ clients, server }: Files, configdir: string): string[] {
  if (clients.state === "same" && server.state === "same") return [`${configdir} is what runs`];
  const about = ({ state, reason }: Comparison, what: string, remedy: string): string[] => ({
    same: [],
    differs: [`${what} in ${configdir} changed. ${remedy}`],
    broken: [reason!],
    unknown: [`${what} not compared: ${configdir} is closed to this user, or not here`],
  }[state]);
  return [
    ...about(clients, "the clients", "Run: mandos-ctl --reload"),
    ...about(server, "the settings of mandos.conf", "Restart the server"),
  ];
}

function clusterText(cluster: ClusterView, now: number): string[] {
  const { in_touch, fault, unshared, history_warning, servers } = cluster;
  const link = in_touch ? "in touch with etcd" : `out of touch with etcd: ${fault}`;
  return [
    unshared > 0 ? `${link}; ${counted(unshared, "change")} not shared yet` : link,
    ...history_warning ? [history_warning] : [],
    ...servers.map(({ name, self, last_heard, same_config }) => {
      const heard = last_heard === null ? "not heard yet" : `last heard ${ago(last_heard, now)}`;
      const config = same_config ? "" : "; its client configuration differs";
      return `${name}: ${self ? "this server" : heard}${config}`;
    }),
    ...servers.filter(({ older }) => older).map(({ name }) =>
      `${name} runs an older release. Not shared: its enabling of a client that was locked out ` +
      "on an upgraded server, and who has passed the SSH proof"
    ),
  ];
}

export function screen(status: Status, files: Files, now: number): string[] {
  const { counts, links, cluster } = status;
  const when = (holds: unknown, line: string): string[] => holds ? [line] : [];
  const tally = (["enabled", "disabled", "timed-out", "failing", "asking", "overridden"] as const)
    .filter((state) => counts[state] > 0).map((state) => `, ${counts[state]} ${state}`);
  const sections: Readonly<Record<string, readonly string[]>> = {
    Server: [`version ${status.version}, pid ${status.pid}, started ${ago(status.started, now)}`],
    Listening: [`port ${status.port} of ${status.address}`],
    Announced: [
      links === null
        ? "nowhere: Zeroconf is off"
        : links.join(", ") || "on no link, so clients cannot find it",
    ],
    Clients: [`${counts.clients} in all${tally.join("")}`],
    Unproven: when(
      counts.unproven,
      `${
        counted(counts.unproven, "client")
      } whose checks prove nothing: an impostor could pass them`,
    ),
    Asking: some(
      status.asking.map((request) => [
        `${request.client} ${requestText(request, now)}`,
        ...request.warnings.map((warning) => `  Warning: ${warning}`),
      ]),
      counts.asking,
      "asking",
    ),
    Failing: some(
      status.failing.map((each) => [failingText(each, now)]),
      counts.failing,
      "failing",
    ),
    "Locked out": some(
      status.locked_out.map(({ name, lock_out }) => [
        `${name}: ${causePhrase(lock_out!)}, ${ago(lock_out!.since, now)}`,
      ]),
      counts.disabled,
      "disabled",
    ),
    Remembered: when(
      counts.remembered,
      `${counted(counts.remembered, "lock-out")} of clients that are gone: mandos-ctl --remembered`,
    ),
    Files: filesText(files, status.configdir),
    Skipped: status.skipped.slice(0, SHOWN).map(({ reason }) => reason),
    State: when(status.save_fault, `not saved: ${status.save_fault}`),
    Cluster: cluster === null ? [] : clusterText(cluster, now),
  };
  return Object.entries(sections).flatMap(([label, lines]) =>
    lines.map((line, at) => (at === 0 ? `${label}:` : "").padEnd(LABEL_WIDTH) + line)
  );
}
