/** Draws the model as rows of text. */
import { counted } from "../../base/text.ts";
import { clockFace, parseIsoTime, partsOf, SECOND } from "../../base/time.ts";
import type { ClientView } from "../../control/api.ts";
import { causePhrase } from "../../clients/causes.ts";
import { requestText } from "../phrases.ts";
import { fit, widthOf, wrap } from "./cells.ts";
import { isRequest, type Item, type Model, nameOf } from "./model.ts";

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
  "/  filter by name     Esc  show all        o  sort by name, state or expiry",
  "l  show the log       w  wrap the log      v  verbose log",
  "q  quit               ?  this help         Enter  the whole of Why",
  "",
  "Up, k, Ctrl-P         Down, j, Ctrl-N              move by a line",
  "PageUp, b, Meta-V     PageDown, f, Ctrl-V, Space   move by a page",
  "Home                  End                          move to the first or last",
  "Tab                                                switch window",
  "Ctrl-L                                             redraw",
  "",
  "An answer is for one connection. If several wait, move down to one of them.",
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

function statusOf(client: ClientView, model: Model, now: number): readonly [string, Style] {
  if (!client.enabled) {
    const cause = client.lock_out && causePhrase(client.lock_out).replace(/^disabled /, "");
    return [cause ? `DISABLED: ${cause}` : "DISABLED", "red"];
  }
  if (client.asking) {
    const [first, ...others] = model.requestsOf(client.name);
    const until = first
      ? parseIsoTime(first.until)
      : parseIsoTime(client.last_approval_request ?? "") + client.approval_delay;
    const left = countdown(until, now);
    const [fate, key] = client.approved_by_default
      ? ["Approval", "(d)eny"]
      : ["Denial", "(a)pprove"];
    const several = others.length > 0 ? ` ${others.length + 1} connections wait` : "";
    return [`${fate} in ${left}. ${key}?${several}`, "asking"];
  }
  const expiry = `expires in ${countdown(parseIsoTime(client.expires ?? ""), now)}`;
  const checking = client.checker_running ? ", checking" : "";
  return client.failing
    ? [`checker failed, ${expiry}${checking}`, "yellow"]
    : [`enabled, ${expiry}${checking}`, "plain"];
}

function headline({ connected, clients }: Model): string {
  if (!connected) return " Mandos: no server";
  const counts = { asking: 0, failing: 0, disabled: 0 };
  for (const { asking, failing, enabled } of clients) {
    if (asking) counts.asking++;
    if (failing) counts.failing++;
    if (!enabled) counts.disabled++;
  }
  const rest = Object.entries(counts).map(([word, count]) => count > 0 ? `, ${count} ${word}` : "");
  return ` Mandos: ${counted(clients.length, "client")}${rest.join("")}`;
}

/** Which of the listed clients is selected, as "3/120". */
function position({ items, cursor }: Model): string {
  let [at, all] = [0, 0];
  items.forEach((item, index) => {
    if (!isRequest(item)) all++;
    if (index === cursor) at = all;
  });
  return `${at}/${all}`;
}

/** The start of `left`, and `right` at the end of the row. */
function spread(left: string, right: string, columns: number): string {
  const room = columns - widthOf(right);
  const words = (width: number): string => fit(wrap(left, width)[0]!, width);
  return room < 20 ? words(columns) : words(room) + right;
}

function footer(model: Model, columns: number): string[] {
  const { mode, notice, filter, sort } = model;
  const said = (text: string): string[] =>
    wrap(text, columns).slice(0, 3).map((row) => paint(row, "bold"));
  if (typeof mode === "object") {
    return said(`Remove ${mode.removing}? It could not boot any more. (y/N)`);
  }
  if (mode === "filter") return [spread(`/${filter}▏`, "Enter: keep  Esc: clear", columns)];
  if (notice !== "") return said(notice);
  const narrowed = filter === "" ? "/: filter" : `/${filter} (Esc: all)`;
  return [spread(`q: quit  ?: help  ${narrowed}  o: sorted by ${sort}`, "", columns)];
}

function listRows(model: Model, height: number, columns: number, now: number): string[] {
  const { cursor, items } = model;
  if (items.length === 0) {
    return model.connected && model.filter !== "" ? [fit("  No client matches", columns)] : [];
  }
  model.top = Math.max(Math.min(model.top, cursor, items.length - height), cursor - height + 1, 0);
  const shown = items.slice(model.top, model.top + height);
  const nameWidth = Math.min(
    Math.max(0, ...shown.map((item) => widthOf(`${nameOf(item)}:`))),
    Math.max(columns >> 1, columns - 42),
  );
  const rowsOf = (item: Item): string[] => {
    const selected = item === items[cursor];
    const mark = selected ? ">" : " ";
    const row = (text: string, style: Style): string =>
      paint(fit(text, columns), style, selected && model.focus === "clients" ? "reverse" : "plain");
    if (!isRequest(item)) {
      const [status, style] = statusOf(item, model, now);
      return [row(`${mark} ${fit(`${item.name}:`, nameWidth)} ${status}`, style)];
    }
    return [
      ...wrap(`${mark}   ${requestText(item, now)}`, columns, 6).map((text) => row(text, "asking")),
      ...item.warnings.flatMap((warning) => wrap(`      Warning: ${warning}`, columns, 8))
        .map((text) => row(text, "red")),
    ];
  };
  // A connection takes several rows. The selected item must show whole, with its connections.
  const groups = shown.map(rowsOf);
  const selected = items[cursor]!;
  const below = isRequest(selected) ? 0 : model.requestsOf(selected.name).length;
  groups.push(...items.slice(model.top + height, cursor + below + 1).map(rowsOf));
  while (
    model.top < cursor && groups.slice(0, cursor + below - model.top + 1).flat().length > height
  ) {
    groups.shift();
    model.top++;
  }
  return groups.flat();
}

function logRows({ log, logScroll, wrapLog }: Model, height: number, columns: number): string[] {
  const end = log.length - logScroll;
  return log.slice(Math.max(end - height, 0), end).flatMap(({ time, text }) => {
    const line = `${new Date(time).toTimeString().slice(0, 8)} ${text}`;
    return wrapLog ? wrap(line, columns, 9) : fit(line, columns);
  }).slice(-height);
}

function whyRows({ explanation, selected, wholeWhy }: Model, columns: number): string[] {
  const { name, lines = [] } = explanation ?? {};
  const [verdict = "", ...details] = selected && name === nameOf(selected) ? lines : [];
  // The advice is last in the explanation, and must not be what a short window cuts off.
  const ordered = wholeWhy ? details : [...details.slice(-1), ...details.slice(0, -1)];
  return [
    ...wrap(verdict, columns),
    ...ordered.flatMap((line) => wrap(line, columns, line.match(/^.*?: +/)?.[0].length)),
  ];
}

/** How many rows the list, the explanation and the log get, each of the last two with its rule. */
export function layout(model: Model, { rows }: Size): { list: number; why: number; log: number } {
  const body = Math.max(rows - 2, 0);
  const explained = model.explanation !== undefined;
  if (explained && model.wholeWhy && body >= 4) {
    const list = Math.max(Math.floor(body / 6), 1);
    return { list, why: body - list, log: 0 };
  }
  const share = model.focus === "log" ? 0.5 : 0.17;
  const log = model.showLog && rows >= 12 ? Math.max(Math.floor(rows * share), 3) : 0;
  const why = explained && rows >= 20 ? Math.min(Math.floor(rows * 0.2), 14) : 0;
  return { list: body - log - why, why, log };
}

export function render(model: Model, size: Size, now: number): string[] {
  const { columns } = size;
  const filled = (rows: readonly string[], height: number): string[] =>
    Array.from({ length: height }, (_, at) => rows[at] ?? "");
  const pane = (title: string, style: Style, rows: readonly string[], height: number): string[] =>
    filled([paint(fit(`── ${title} `, columns, "─"), style), ...rows], height);

  const top = paint(spread(headline(model), ` ${position(model)} `, columns), "reverse");
  if (model.mode === "help") {
    const rows = HELP.map((row) => fit(row, columns));
    return [top, ...pane("Keys (any key returns)", "bold", rows, size.rows - 1)];
  }
  const foot = footer(model, columns);
  const { list, why, log } = layout(model, size);
  const explained = whyRows(model, columns);
  const body = [
    top,
    ...filled(listRows(model, list, columns, now), list),
    ...pane(
      model.wholeWhy ? "Why (Enter: less)" : explained.length < why ? "Why" : "Why (Enter: more)",
      "plain",
      explained,
      why,
    ),
    ...pane(
      model.logScroll > 0 ? "Log (scrolled back)" : "Log",
      model.focus === "log" ? "reverse" : "plain",
      logRows(model, Math.max(log - 1, 1), columns),
      log,
    ),
  ];
  return [...body.slice(0, Math.max(size.rows - foot.length, 0)), ...foot].slice(0, size.rows);
}
