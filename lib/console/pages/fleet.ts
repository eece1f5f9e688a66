/** The list of clients, with those that need attention first. */
import { html } from "hono/html";
import { counted, printable } from "../../base/text.ts";
import type { ClientView, RequestView } from "../../control/api.ts";
import { causePhrase } from "../../clients/causes.ts";
import { enablePath } from "./buttons.ts";
import type { Html, Page } from "./layout.ts";
import {
  ago,
  badge,
  capitalised,
  clientPath,
  figure,
  type Kind,
  kindOf,
  KINDS,
  left,
  requestPath,
  shown,
} from "./pieces.ts";
import { type Asker, endOf, requestCards } from "./waiting.ts";

export const PAGE_SIZE = 50;
/** The timed-out have longer pages, since a page of them can be enabled at once. */
const TIMED_OUT_PAGE_SIZE = 500;
const MAX_CARDS = 2;
/** These have a filter only while some client is of the kind. */
const RARE_KINDS: readonly Kind[] = ["timed-out", "unseen"];

/** The parameters of the page's query. */
type Choice = { readonly q?: string; readonly only?: string; readonly page?: string };

const order = (a: string, b: string): number => a < b ? -1 : a > b ? 1 : 0;

/** Groups the clients that match every word. Soonest expiry and latest lock-out come first. */
function grouped(clients: readonly ClientView[], search: string): Record<Kind, ClientView[]> {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean).slice(0, 8);
  const groups = {} as Record<Kind, ClientView[]>;
  for (const kind of Object.keys(KINDS) as Kind[]) groups[kind] = [];
  for (const client of clients) {
    const holds = (word: string): boolean =>
      client.name.toLowerCase().includes(word) || client.host.toLowerCase().includes(word);
    if (words.every(holds)) groups[kindOf(client)].push(client);
  }
  groups.failing.sort((a, b) => order(a.expires ?? "", b.expires ?? ""));
  for (const group of [groups["timed-out"], groups.locked]) {
    group.sort((a, b) => order(b.lock_out!.since, a.lock_out!.since));
  }
  return groups;
}

function linkTo({ q, only, page }: Choice): string {
  const given = Object.entries({ q, only, page }).filter(([, value]) => value);
  return given.length === 0 ? "/" : `/?${new URLSearchParams(given as [string, string][])}`;
}

function remark(client: ClientView): Html | string {
  const { asking, locks: [lock], failing, expires, finding, seen, last_unlock: unlock } = client;
  if (asking > 0) return asking > 1 ? `${asking} connections wait` : "Waits for approval";
  if (lock) {
    const cause = shown(capitalised(causePhrase(lock)));
    return lock.cause === "imported" ? cause : html`${cause} ${ago(lock.since)}`;
  }
  if (!failing) {
    const latest = [client.last_enabled ?? "", client.last_checked_ok ?? ""];
    const isBooting = !seen && unlock && latest.every((time) => time < unlock.time);
    return isBooting ? html`Unlocked ${ago(unlock.time)}` : "";
  }
  const impostor = finding === "another_key" || finding === "false_signature";
  return html`${impostor && "An impostor answers. "}Locked out in ${left(expires!)}`;
}

/** Its key names the locks, so a box loses its tick if the lock-out changes. */
function checkbox(client: ClientView): Html {
  const path = enablePath(client);
  return html`
    <label class="select" data-key="${path}">
      <input type="checkbox" value="${path}" name="${printable(client.name)}"
        aria-label="Select ${printable(client.name)}">
    </label>
  `;
}

/** A client with exactly one waiting connection links straight to that request. */
function line(client: ClientView, requests: readonly RequestView[], selectable: boolean): Html {
  const request = client.asking === 1 && requests.find((each) => each.client === client.name);
  const { name, host, last_checked_ok: seen } = client;
  return html`
    <li data-key="${clientPath(name)}">
      ${selectable && checkbox(client)}
      <a href="${request ? requestPath(request.id) : clientPath(name)}">
        <span class="name">
          <strong>${shown(name)}</strong>
          ${host !== name && html`<span class="faint">${shown(host)}</span>`}
        </span>
        ${badge(kindOf(client))}
        <span class="remark">${remark(client)}</span>
        <span class="seen faint">${seen ? html`Seen up ${ago(seen)}` : "Never seen up"}</span>
      </a>
    </li>
  `;
}

/** The page's script keeps the labels of these buttons current. */
function selectionBar(): Html {
  return html`
    <div class="answers selection" data-key="selection">
      <button id="select-all">Select all</button>
      <button class="primary" data-do="enableSelected" data-verb="enabled" disabled>Enable</button>
    </div>
  `;
}

function filters(groups: Record<Kind, ClientView[]>, q: string, only: Kind | undefined): Html {
  const filter = (kind: Kind | undefined, label: string, count: number): Html =>
    html`
      <a href="${linkTo({ q, only: kind })}" class="${count > 0 && kind}"
        aria-current="${String(kind === only)}">${label} <b>${figure(count)}</b></a>
    `;
  const kinds = (Object.keys(KINDS) as Kind[])
    .filter((kind) => !RARE_KINDS.includes(kind) || kind === only || groups[kind].length > 0);
  const all = kinds.reduce((sum, kind) => sum + groups[kind].length, 0);
  return html`
    <nav class="filters" aria-label="Filters">
      ${filter(undefined, "All", all)}
      ${kinds.map((kind) => filter(kind, KINDS[kind], groups[kind].length))}
    </nav>
  `;
}

function listing(
  clients: readonly ClientView[],
  requests: readonly RequestView[],
  choice: Choice,
  selectable: boolean,
): Html {
  if (clients.length === 0) {
    const why = choice.q || choice.only ? "No client matches." : "No client is enrolled.";
    return html`<p class="panel empty faint">${why}</p>`;
  }
  const size = selectable ? TIMED_OUT_PAGE_SIZE : PAGE_SIZE;
  const pages = Math.ceil(clients.length / size);
  const page = Math.min(Math.max(Math.floor(Number(choice.page)) || 1, 1), pages);
  const first = (page - 1) * size;
  const some = clients.slice(first, first + size);
  const turn = (to: number, label: string): Html =>
    to < 1 || to > pages
      ? html`<span></span>`
      : html`<a class="button" href="${linkTo({ ...choice, page: String(to) })}">${label}</a>`;
  const range = `${figure(first + 1)}–${figure(first + some.length)} of ${figure(clients.length)}`;
  return html`
    ${selectable && html`
      <p class="faint">Select the machines that are still in your hands. Open any other to disable it.</p>
    `}
    <ul class="panel rows" aria-label="Clients" data-key="clients">${some.map((client) =>
      line(client, requests, selectable)
    )}</ul>
    ${selectable && selectionBar()}
    ${pages > 1 && html`
      <nav class="pages" aria-label="Pages">
        ${turn(page - 1, "Previous")}<span class="faint">${range}</span>${turn(page + 1, "Next")}
      </nav>
    `}
  `;
}

export function fleetPage(
  clients: readonly ClientView[],
  waiting: readonly Asker[],
  choice: Choice,
  mayEnable: boolean,
): Page {
  const requests = waiting.map(({ request }) => request);
  const { q = "" } = choice;
  const only = Object.hasOwn(KINDS, choice.only ?? "") ? choice.only as Kind : undefined;
  const groups = grouped(clients, q);
  const listed = only ? groups[only] : ([] as ClientView[]).concat(...Object.values(groups));
  // On a phone, the requests' cards would push a search's results off the screen.
  const carded = only || choice.page ? [] : waiting;
  const urgent = carded.toSorted((a, b) => order(endOf(a).time, endOf(b).time)).slice(0, MAX_CARDS);
  const more = carded.length - urgent.length;
  return {
    title: requests.length > 0 ? `(${figure(requests.length)}) Fleet` : "Fleet",
    state: `this list has ${counted(listed.length, "client")}.`,
    main: html`
      <h1 class="for-readers">Fleet</h1>
      <section>
        ${requestCards(urgent)}
        ${more > 0 &&
          html`<p class="more"><a href="/?only=asking">${figure(more)} more waiting</a></p>`}
      </section>
      <div class="tools">
        <form role="search" action="/">
          <input type="search" name="q" value="${q}" placeholder="Search names and hosts" aria-label="Search names and hosts" aria-keyshortcuts="/" autocomplete="off" autocapitalize="none" spellcheck="false">
          ${only && html`<input type="hidden" name="only" value="${only}">`}
        </form>
        ${filters(groups, q, only)}
      </div>
      ${listing(listed, requests, { ...choice, only }, mayEnable && only === "timed-out")}
    `,
  };
}
