/** The table and the JSON of `mandos-ctl`. Scripts read both, so they match the Python tool's. */
import { clockFace, partsOf } from "../../base/time.ts";
import type { ClientView } from "../../control/api.ts";
import { asciiJson } from "../arguments.ts";

type Value = string | number | boolean;

/** The Python tool writes a time without its "Z", and no time as an empty string. */
const time = (instant: string | null): string => instant?.slice(0, -1) ?? "";

/** Each column in order: its key in the JSON, its heading in the table, and its value. */
const COLUMNS: readonly (readonly [string, string, (client: ClientView) => Value])[] = [
  ["Name", "Name", (c) => c.name],
  ["Enabled", "Enabled", (c) => c.enabled],
  ["Timeout", "Timeout", (c) => c.timeout],
  ["LastCheckedOK", "Last Successful Check", (c) => time(c.last_checked_ok)],
  ["Created", "Created", (c) => time(c.created)],
  ["Interval", "Interval", (c) => c.interval],
  ["Host", "Host", (c) => c.host],
  ["KeyID", "Key ID", (c) => c.key_id],
  ["Fingerprint", "Fingerprint", (c) => c.fingerprint],
  ["CheckerRunning", "Check Is Running", (c) => c.checker_running],
  ["LastEnabled", "Last Enabled", (c) => time(c.last_enabled)],
  ["ApprovalPending", "Approval Is Pending", (c) => c.asking > 0],
  ["ApprovedByDefault", "Approved By Default", (c) => c.approved_by_default],
  ["LastApprovalRequest", "Last Approval Request", (c) => time(c.last_approval_request)],
  ["ApprovalDelay", "Approval Delay", (c) => c.approval_delay],
  ["ApprovalDuration", "Approval Duration", (c) => c.approval_duration],
  ["Checker", "Checker", (c) => c.checker],
  ["ExtendedTimeout", "Extended Timeout", (c) => c.extended_timeout],
  ["Expires", "Expires", (c) => time(c.expires)],
  ["LastCheckerStatus", "Last Checker Status", (c) => c.last_checker_status],
];
const BRIEF_COLUMNS = 4;

function cell(column: string, value: Value): string {
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (typeof value !== "number" || column === "LastCheckerStatus") return String(value);
  const { days } = partsOf(value);
  return (days > 0 ? `${days}T` : "") + clockFace(value);
}

/** Python counts code points. */
const lengthOf = (text: string): number =>
  /[\ud800-\udbff]/.test(text) ? [...text].length : text.length;

/** Columns that are as wide as their widest cell. */
export function aligned(rows: readonly (readonly string[])[]): string {
  const widths = rows[0]!.map((_, at) =>
    rows.reduce((most, row) => Math.max(most, lengthOf(row[at]!)), 0)
  );
  return rows.map((row) =>
    row.map((text, at) => text + " ".repeat(widths[at]! - lengthOf(text))).join(" ")
  ).join("\n");
}

/** Each cell goes through `escape` first. */
export function table(
  clients: readonly ClientView[],
  verbose: boolean,
  escape: (text: string) => string,
): string {
  const columns = verbose ? COLUMNS : COLUMNS.slice(0, BRIEF_COLUMNS);
  return aligned([
    columns.map(([, heading]) => heading),
    ...clients.map((client) =>
      columns.map(([key, , valueOf]) => escape(cell(key, valueOf(client))))
    ),
  ]);
}

/** Written by hand, because a JavaScript object would put a client called "1" first. */
export function json(clients: readonly ClientView[]): string {
  const members = clients.map((client) => {
    const fields = Object.fromEntries(COLUMNS.map(([key, , valueOf]) => [key, valueOf(client)]));
    const text = JSON.stringify(fields, null, 4).replaceAll("\n", "\n    ");
    return `    ${JSON.stringify(client.name)}: ${text}`;
  });
  return asciiJson(members.length === 0 ? "{}" : `{\n${members.join(",\n")}\n}`);
}
