/** What the monitor knows: the clients and who waits, what is selected, and the event log. */
import { pushBounded } from "../../base/queue.ts";
import { SECOND } from "../../base/time.ts";
import type { ClientView, RequestView } from "../../control/api.ts";

type LogLine = { readonly time: number; readonly text: string };

/** What can be selected: a client, or one of the waiting connections that are listed under it. */
export type Item = ClientView | RequestView;

export const isRequest = (item: Item): item is RequestView => "id" in item;
export const nameOf = (item: Item): string => isRequest(item) ? item.client : item.name;

const urgency = ({ asking, failing, enabled }: ClientView): string =>
  String(asking ? 0 : failing ? 1 : enabled ? 3 : 2);
const expiry = ({ enabled, expires }: ClientView): string => enabled ? expires ?? "" : "never";

/** Each gives a key that sorts as text, as ISO times do. Ties stay in order of name. */
const SORTS = { name: undefined, state: urgency, expiry } as const;
type Sort = keyof typeof SORTS;

const MAX_LOG = 1000;
/** A key that comes this soon after the selection changed by itself was meant for the old one. */
const REACTION: number = 0.7 * SECOND;
const byName = new Intl.Collator("en", { numeric: true });

export class Model {
  readonly log: LogLine[] = [];
  /** How many lines the log is scrolled back from its end. */
  logScroll = 0;
  /** The first item in view. */
  top = 0;
  focus: "clients" | "log" = "clients";
  /** Outside "list", the keys do something else. */
  mode: "list" | "help" | "filter" | { readonly removing: string } = "list";
  showLog = true;
  wrapLog = true;
  wholeWhy = false;
  verbose = false;
  connected = false;
  /** The server tells which connections wait. The Python server's interface does not. */
  knowsRequests = false;
  /** Shown at the foot of the screen until the next key. */
  notice = "";
  explanation?: { readonly name: string; readonly lines: readonly string[] };
  /** The id of the connection that was last answered from here. */
  answered?: string;

  readonly #clients = new Map<string, ClientView>();
  #requests = new Map<string, RequestView[]>();
  /** The ids of connections that have waited at the same time as another with the same key. */
  #contested = new Set<string>();
  #sorted?: ClientView[];
  #items?: Item[];
  #filter = "";
  #sort: Sort = "name";
  /** Kept by name and id, so that a key never acts on something that slid under the cursor. */
  #selected?: { readonly name: string; readonly id?: string };
  #cursor?: number;
  #shiftedAt = -Infinity;
  #endedAt = -Infinity;

  get clients(): readonly ClientView[] {
    return this.#sorted ??= [...this.#clients.values()].sort((a, b) =>
      byName.compare(a.name, b.name)
    );
  }

  /** The list as it is shown. */
  get items(): readonly Item[] {
    if (this.#items !== undefined) return this.#items;
    const [wanted, rank] = [this.#filter.toLowerCase(), SORTS[this.#sort]];
    const shown = this.clients.filter(({ name }) => !wanted || name.toLowerCase().includes(wanted));
    if (rank !== undefined) {
      shown.sort((a, b) => Number(rank(a) > rank(b)) - Number(rank(a) < rank(b)));
    }
    const items: Item[] = [];
    for (const client of shown) items.push(client, ...this.requestsOf(client.name));
    this.#cursor = undefined;
    return this.#items = items;
  }

  get cursor(): number {
    const { items } = this;
    if (this.#cursor !== undefined) return this.#cursor;
    const { name, id } = this.#selected ?? {};
    const at = items.findIndex((item) => nameOf(item) === name);
    const below = this.requestsOf(name ?? "").findIndex((request) => request.id === id) + 1;
    if (at < 0 && items.length > 0) this.#selected = { name: nameOf(items[0]!) };
    return this.#cursor = at < 0 ? 0 : at + below;
  }

  get selected(): Item | undefined {
    return this.items[this.cursor];
  }

  get filter(): string {
    return this.#filter;
  }

  set filter(text: string) {
    this.#filter = text;
    this.#items = undefined;
  }

  get sort(): Sort {
    return this.#sort;
  }

  nextSort(): void {
    const sorts = Object.keys(SORTS) as Sort[];
    this.#sort = sorts[(sorts.indexOf(this.#sort) + 1) % sorts.length]!;
    this.#items = undefined;
  }

  /** Sorts again. It runs on a timer, since sorting at each change of state would cost too much. */
  resort(): void {
    if (this.#sort !== "name") this.#items = undefined;
  }

  requestsOf(name: string): readonly RequestView[] {
    return this.#requests.get(name) ?? [];
  }

  isContested({ id }: RequestView): boolean {
    return this.#contested.has(id);
  }

  /** Whether the selected client, or one of its connections, has only just gone by itself. */
  get shifted(): boolean {
    return performance.now() - this.#shiftedAt < REACTION;
  }

  /** Whether a connection of the selected client waited until a moment ago. */
  get justEnded(): boolean {
    return performance.now() - this.#endedAt < 3 * REACTION;
  }

  put(client: ClientView): void {
    const known = this.#clients.get(client.name);
    if (known !== undefined) return void Object.assign(known, client);
    this.#clients.set(client.name, client);
    this.#sorted = this.#items = undefined;
  }

  drop(name: string): void {
    if (name === this.#selected?.name) {
      // With no cached list, many clients are being removed at once, so no neighbour is picked.
      const [items, at] = this.#items ? [this.#items, this.cursor] : [[], 0];
      const isOther = (item: Item): boolean => nameOf(item) !== name;
      const next = items.slice(at).find(isOther) ?? items.findLast(isOther);
      this.#selected = next && { name: nameOf(next) };
      this.#shiftedAt = performance.now();
    }
    this.#clients.delete(name);
    this.#sorted = this.#items = undefined;
  }

  setRequests(requests: readonly RequestView[]): void {
    const ids = new Set(requests.map(({ id }) => id));
    const ended = this.requestsOf(this.#selected?.name ?? "").filter(({ id }) => !ids.has(id));
    if (ended.length > 0) this.#endedAt = performance.now();
    if (ended.some(({ id }) => id !== this.answered)) this.#shiftedAt = performance.now();

    this.#requests = Map.groupBy(requests, ({ client }) => client);
    this.#contested = this.#contested.intersection(ids);
    for (const group of this.#requests.values()) {
      if (group.length > 1) { for (const { id } of group) this.#contested.add(id); }
    }
    this.#items = undefined;
  }

  /** Starts afresh, with the server's whole list or with no server. The selection stays. */
  reset(clients?: readonly ClientView[]): void {
    this.connected = clients !== undefined;
    this.#clients.clear();
    this.#requests.clear();
    this.#sorted = this.#items = undefined;
    for (const client of clients ?? []) this.put(client);
  }

  #select(at: number): void {
    const item = this.items[at];
    if (item === undefined) return;
    this.#selected = { name: nameOf(item), id: isRequest(item) ? item.id : undefined };
    this.#cursor = at;
    this.#shiftedAt = -Infinity;
  }

  move(lines: number): void {
    const clamp = (value: number, most: number): number => Math.max(Math.min(value, most), 0);
    if (this.focus === "log") this.logScroll = clamp(this.logScroll - lines, this.log.length - 1);
    else this.#select(clamp(this.cursor + lines, this.items.length - 1));
  }

  /** Selects the next client that passes a test, wrapping around. The tests are tried in order. */
  seek(...tests: ((client: ClientView) => boolean)[]): void {
    const { items, cursor } = this;
    for (const test of tests) {
      const matches = (item: Item): boolean => !isRequest(item) && test(item);
      const after = items.findIndex((item, at) => at > cursor && matches(item));
      const found = after < 0 ? items.findIndex(matches) : after;
      if (found >= 0) return this.#select(found);
    }
  }

  note(text: string): void {
    pushBounded(this.log, { time: Date.now(), text }, MAX_LOG);
    if (this.logScroll > 0) this.logScroll = Math.min(this.logScroll + 1, this.log.length - 1);
  }

  /** Shows the result of a key press, in the footer and in the log. */
  tell(text: string): void {
    this.note(this.notice = text);
  }
}
