/** What the monitor knows: the clients, which one is selected, and the event log. */
import type { Properties } from "../remote.ts";

export type LogLine = { readonly time: number; readonly text: string };

const MAX_LOG = 1000;
const byName = new Intl.Collator("en", { numeric: true });

export class Model {
  readonly log: LogLine[] = [];
  /** How many lines the log is scrolled back from its end. */
  logScroll = 0;
  /** The first client in view. */
  top = 0;
  focus: "clients" | "log" = "clients";
  showLog = true;
  showHelp = false;
  wrapLog = true;
  verbose = false;
  connected = false;
  /** What the server says about the client at `path`. */
  explanation?: { readonly path: string; readonly lines: readonly string[] };

  readonly #clients = new Map<string, Properties>();
  #order?: string[];
  /** Kept by path, so that a key never acts on a client that slid under the cursor. */
  #selected?: string;

  /** The paths, in order of name. */
  get order(): readonly string[] {
    const name = (path: string): string => String(this.#clients.get(path)!.Name);
    return this.#order ??= [...this.#clients.keys()].sort((a, b) =>
      byName.compare(name(a), name(b))
    );
  }

  get selected(): string | undefined {
    if (this.#selected === undefined || !this.#clients.has(this.#selected)) return this.order[0];
    return this.#selected;
  }

  get cursor(): number {
    return Math.max(this.order.indexOf(this.selected ?? ""), 0);
  }

  client(path: string): Properties | undefined {
    return this.#clients.get(path);
  }

  put(path: string, properties: Properties): void {
    if (!this.#clients.has(path)) this.#order = undefined;
    this.#clients.set(path, properties);
  }

  /** Fixes the selection where it is shown. */
  pin(): void {
    this.#selected = this.selected ?? this.#selected;
  }

  drop(path: string): void {
    if (path === this.#selected) {
      this.#selected = this.order[this.cursor + 1] ?? this.order[this.cursor - 1];
    }
    this.#clients.delete(path);
    this.#order = this.#order?.filter((other) => other !== path);
  }

  clear(): void {
    this.#clients.clear();
    this.#order = undefined;
  }

  move(lines: number): void {
    const clamp = (value: number, most: number): number => Math.max(Math.min(value, most), 0);
    if (this.focus === "log") this.logScroll = clamp(this.logScroll - lines, this.log.length - 1);
    else this.#selected = this.order[clamp(this.cursor + lines, this.order.length - 1)];
  }

  /** Selects the next client, going round, that the first of `tests` to match any holds for. */
  seek(...tests: ((client: Properties) => boolean)[]): void {
    const round = [...this.order.slice(this.cursor + 1), ...this.order.slice(0, this.cursor + 1)];
    const found = tests.map((test) => round.find((path) => test(this.#clients.get(path)!)));
    this.#selected = found.find(Boolean) ?? this.#selected;
  }

  note(text: string): void {
    if (this.log.push({ time: Date.now(), text }) > MAX_LOG) this.log.shift();
    if (this.logScroll > 0) this.logScroll = Math.min(this.logScroll + 1, this.log.length - 1);
  }
}
