/** What makes the status a WARNING or CRITICAL. */
import { counted } from "../../base/text.ts";
import { isImposture } from "../../clients/history.ts";
import type { Status } from "../../control/api.ts";
import type { Files } from "./files.ts";

/** In the order of their exit statuses. */
export const LEVELS = ["OK", "WARNING", "CRITICAL", "UNKNOWN"] as const;
export type Severity = typeof LEVELS[number];

type Problem = { readonly level: Severity; readonly text: string };
type Verdict = {
  readonly level: Severity;
  readonly summary: string;
  readonly problems: readonly Problem[];
};

/**
 * CRITICAL is for what keeps a machine from booting now, or could undo a lock-out. A client that
 * someone disabled on purpose is no problem.
 */
export function verdictOn(status: Status, files: Files): Verdict {
  const { counts, skipped, cluster } = status;
  const impostors =
    status.failing.filter(({ finding }) => isImposture(finding ?? undefined)).length;
  const differing = cluster?.servers.filter(({ same_config }) => !same_config).length ?? 0;
  const older = cluster?.servers.filter(({ older }) => older).length ?? 0;
  const states = [files.clients.state, files.server.state];
  const rules: readonly (readonly [unknown, Severity, string])[] = [
    [cluster?.refusing, "CRITICAL", "refusing every machine"],
    [counts.unconfirmed, "CRITICAL", `${counts.unconfirmed} refused until a check passes`],
    [counts["timed-out"], "CRITICAL", `${counts["timed-out"]} timed out`],
    [impostors, "CRITICAL", `${impostors} answered by an impostor`],
    [status.save_fault, "CRITICAL", "the state cannot be saved"],
    [status.links?.length === 0, "CRITICAL", "announced on no link"],
    [skipped.length, "CRITICAL", `${counted(skipped.length, "file")} skipped`],
    [counts.failing, "WARNING", `${counts.failing} failing`],
    [counts.asking, "WARNING", `${counts.asking} asking`],
    [states.includes("differs"), "WARNING", "the files differ from what runs"],
    [states.includes("broken"), "WARNING", "the files have an error"],
    [cluster?.in_touch === false, "WARNING", "out of touch with etcd"],
    [cluster?.history_warning, "WARNING", "etcd's history grows unchecked"],
    [differing, "WARNING", `${counted(differing, "server")} with other clients`],
    [older, "WARNING", `${counted(older, "server")} of an older release`],
  ];
  const problems = rules.filter(([holds]) => holds).map(([, level, text]) => ({ level, text }));
  const fleet = `${counted(counts.clients, "client")}, ${counts.enabled} enabled`;
  const summary = [...problems.map(({ text }) => text), fleet].join("; ");
  return { level: problems[0]?.level ?? "OK", summary, problems };
}
