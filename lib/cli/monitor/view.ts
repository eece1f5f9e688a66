/** Draws the model as rows of text. */
import { counted } from "../../base/text.ts";
import { clockFace, parseIsoTime, partsOf, SECOND } from "../../base/time.ts";
import type { Properties } from "../remote.ts";
import { fit, widthOf, wrap } from "./cells.ts";
import type { Model } from "./model.ts";

export type Size = { readonly columns: number; readonly rows: number };

const STYLES = {
  plain: "",
  bold: "1",
  reverse: "7",
  red: "31",
  yellow: "33",
  asking: "1;36",
} as const;
type Style = keyof typeof STYLES;

const HELP: readonly string[] = [
  "+  enable             -  disable           R  remove",
  "a  approve            d  deny              C  count as checked now",
  "s  start checker      S  stop checker      n  next that needs attention",
  "",
  "l  show the log       w  wrap the log      v  verbose log",
  "q  quit               ?  this help",
  "",
  "Up, k, Ctrl-P         Down, j, Ctrl-N              move by a line",
  "PageUp, b, Meta-V     PageDown, f, Ctrl-V, Space   move by a page",
  "Home                  End                          move to the first or last",
  "Tab                                                switch window",
  "Ctrl-L                                             redraw",
];

function paint(text: string, ...styles: Style[]): string {
  return `\x1b[${
    ["0", ...styles.map((style) => STYLES[style]).filter(Boolean)].join(";")
  }m${text}\x1b[0m`;
}

function countdown(until: number, now: number): string {
  const left = Math.max(Math.ceil((until - now) / SECOND) * SECOND || 0, 0);
  const { days } = partsOf(left);
  return (days > 0 ? `${days}d ` : "") + clockFace(left).replace(/^0/, "");
}

export const isAsking = (client: Properties): boolean => client.ApprovalPending === true;
export const isDisabled = (client: Properties): boolean => !client.Enabled;
export const isFailing = ({ Enabled, LastCheckerStatus: status }: Properties): boolean =>
  Enabled === true && status !== 0 && status !== -2;

function statusOf(client: Properties, now: number): readonly [string, Style] {
  if (isDisabled(client)) return ["DISABLED", "red"];
  if (isAsking(client)) {
    const left = countdown(
      parseIsoTime(String(client.LastApprovalRequest)) + Number(client.ApprovalDelay),
      now,
    );
    return [
      client.ApprovedByDefault ? `Approval in ${left}. (d)eny?` : `Denial in ${left}. (a)pprove?`,
      "asking",
    ];
  }
  const expiry = `expires in ${countdown(parseIsoTime(String(client.Expires)), now)}`;
  const checking = client.CheckerRunning ? ", checking" : "";
  return isFailing(client)
    ? [`checker failed, ${expiry}${checking}`, "yellow"]
    : [`enabled, ${expiry}${checking}`, "plain"];
}

function headline(model: Model): string {
  if (!model.connected) return " Mandos: no server   q: quit  ?: help";
  const clients = model.order.map((path) => model.client(path)!);
  const counts = ([[isAsking, "asking"], [isFailing, "failing"], [isDisabled, "disabled"]] as const)
    .map(([test, word]) => [clients.filter(test).length, word] as const)
    .filter(([count]) => count > 0).map(([count, word]) => `, ${count} ${word}`);
  return ` Mandos: ${counted(clients.length, "client")}${counts.join("")}   q: quit  ?: help`;
}

function clientRows(model: Model, height: number, columns: number, now: number): string[] {
  const { cursor, order } = model;
  model.top = Math.max(Math.min(model.top, cursor, order.length - height), cursor - height + 1, 0);
  const shown = order.slice(model.top, model.top + height).map((path) => model.client(path)!);
  const nameWidth = Math.min(
    Math.max(0, ...shown.map(({ Name }) => widthOf(`${Name}:`))),
    Math.max(columns >> 1, columns - 42),
  );
  return shown.map((client, row) => {
    const [status, style] = statusOf(client, now);
    const selected = model.top + row === cursor;
    const text = fit(
      `${selected ? ">" : " "} ${fit(`${client.Name}:`, nameWidth)} ${status}`,
      columns,
    );
    return paint(text, style, selected && model.focus === "clients" ? "reverse" : "plain");
  });
}

function logRows({ log, logScroll, wrapLog }: Model, height: number, columns: number): string[] {
  const end = log.length - logScroll;
  return log.slice(Math.max(end - height, 0), end).flatMap(({ time, text }) => {
    const rows = wrap(`${new Date(time).toTimeString().slice(0, 8)} ${text}`, columns);
    return wrapLog ? rows : rows.slice(0, 1);
  }).slice(-height);
}

/** How many rows the client list, the explanation and the log get, each of the last two with its rule. */
export function layout(model: Model, { rows }: Size): { list: number; why: number; log: number } {
  const body = Math.max(rows - 1, 0);
  const log = model.showLog && body >= 8 ? Math.floor(body * 0.3) : 0;
  const why = model.explanation !== undefined && body >= 12
    ? Math.min(Math.floor(body * 0.4), 15)
    : 0;
  return { list: body - log - why, why, log };
}

export function render(model: Model, size: Size, now: number): string[] {
  const { columns } = size;
  const { list, why, log } = layout(model, size);
  const filled = (rows: readonly string[], height: number): string[] =>
    Array.from({ length: height }, (_, at) => rows[at] ?? "");
  const pane = (title: string, style: Style, rows: readonly string[], height: number): string[] =>
    filled([paint(fit(`── ${title} `, columns, "─"), style), ...rows], height);

  const top = paint(fit(headline(model), columns), "reverse");
  if (model.showHelp) {
    return [
      top,
      ...pane(
        "Keys (any key returns)",
        "bold",
        HELP.map((row) => fit(row, columns)),
        size.rows - 1,
      ),
    ];
  }
  const { path, lines = [] } = model.explanation ?? {};
  const [verdict = "", ...details] = path === model.selected ? lines : [];
  // The advice is last in the explanation, and must not be what a short window cuts off.
  const explained = [verdict, ...details.slice(-1)].flatMap((line) => wrap(line, columns))
    .concat(details.slice(0, -1).map((line) => fit(line, columns)));
  return [
    top,
    ...filled(clientRows(model, list, columns, now), list),
    ...pane("Why", "plain", explained, why),
    ...pane(
      model.logScroll > 0 ? "Log (scrolled back)" : "Log",
      model.focus === "log" ? "reverse" : "plain",
      logRows(model, Math.max(log - 1, 1), columns),
      log,
    ),
  ];
}
