/** The table and the JSON of `mandos-ctl`. Scripts read both, so they match the stock tool's bytes. */
import { clockFace, partsOf } from "../../base/time.ts";
import { asciiJson } from "../arguments.ts";
import type { Properties, Value } from "../reach/server.ts";

/** Each property that is shown, in order, with its heading. */
const HEADINGS: Readonly<Record<string, string>> = {
  Name: "Name",
  Enabled: "Enabled",
  Timeout: "Timeout",
  LastCheckedOK: "Last Successful Check",
  Created: "Created",
  Interval: "Interval",
  Host: "Host",
  KeyID: "Key ID",
  Fingerprint: "Fingerprint",
  CheckerRunning: "Check Is Running",
  LastEnabled: "Last Enabled",
  ApprovalPending: "Approval Is Pending",
  ApprovedByDefault: "Approved By Default",
  LastApprovalRequest: "Last Approval Request",
  ApprovalDelay: "Approval Delay",
  ApprovalDuration: "Approval Duration",
  Checker: "Checker",
  ExtendedTimeout: "Extended Timeout",
  Expires: "Expires",
  LastCheckerStatus: "Last Checker Status",
};
const COLUMNS: readonly string[] = Object.keys(HEADINGS);
const BRIEF_COLUMNS = 4;

function cell(column: string, value: Value | undefined): string {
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
  clients: readonly Properties[],
  verbose: boolean,
  escape: (text: string) => string,
): string {
  const columns = verbose ? COLUMNS : COLUMNS.slice(0, BRIEF_COLUMNS);
  return aligned([
    columns.map((column) => HEADINGS[column]!),
    ...clients.map((client) => columns.map((column) => escape(cell(column, client[column])))),
  ]);
}

/** Written by hand, because a JavaScript object would put a client called "1" first. */
export function json(clients: readonly Properties[]): string {
  const members = clients.map((client) =>
    `    ${JSON.stringify(client.Name)}: ${
      JSON.stringify(client, [...COLUMNS], 4).replaceAll("\n", "\n    ")
    }`
  );
  return asciiJson(members.length === 0 ? "{}" : `{\n${members.join(",\n")}\n}`);
}
