/** The list of clients, with those that need attention first. */
import { html } from "hono/html";
import type { ClientView, RequestView } from "../../control/api.ts";
import { causePhrase } from "../../report/phrases.ts";
import type { Html, Page } from "./layout.ts";
import {
  ago,
  badge,
  clientPath,
  figure,
  type Kind,
  kindOf,
  KINDS,
  left,
  requestCards,
  requestPath,
  shown,
} from "./pieces.ts";

export const PAGE_SIZE = 50;
const MAX_CARDS = 2;

/** The parameters of the page's query. */
type Choice = { readonly q?: string; readonly only?: string; readonly page?: string };

const order = (a: string, b: string): number => a < b ? -1 : a > b ? 1 : 0;

/** Groups the clients that match every word. Soonest expiry and latest lock-out come first. */
function grouped(clients: readonly ClientView[], search: string): Record<Kind, ClientView[]> {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean).slice(0, 8);
  const groups: Record<Kind, ClientView[]> = {
    asking: [],
    failing: [],
    locked: [],
    unseen: [],
    up: [],
  };
  for (const client of clients) {
    const holds = (word: string): boolean =>
      client.name.toLowerCase().includes(word) || client.host.toLowerCase().includes(word);
    if (words.every(holds)) groups[kindOf(client)].push(client);
  }
  groups.failing.sort((a, b) => order(a.expires ?? "", b.expires ?? ""));
  groups.locked.sort((a, b) => order(b.lock_out!.since, a.lock_out!.since));
  return groups;
}

function linkTo({ q, only, page }: Choice): string {
  const given = Object.entries({ q, only, page }).filter(([, value]) => value);
  return given.length === 0 ? "/" : `/?${new URLSearchParams(given as [string, string][])}`;
}

function remark(client: ClientView): Html | string {
  const { asking, lock_out, failing, expires, finding } = client;
  if (asking > 0) return asking > 1 ? `${asking} connections wait` : "Waits for approval";
  if (lock_out) {
    const cause = shown(causePhrase(lock_out).replace(/^./, (first) => first.toUpperCase()));
    return lock_out.cause === "imported" ? cause : html`${cause} ${ago(lock_out.since)}`;
  }
  if (!failing || expires === null) return "";
  const impostor = finding === "another_key" || finding === "false_signature";
  return html`${impostor && "An impostor answers. "}Locked out in ${left(expires)}`;
}

/** A client with exactly one waiting connection links straight to that request. */
function line(client: ClientView, requests: readonly RequestView[]): Html {
  const request = client.asking === 1 && requests.find((each) => each.client === client.name);
  const { name, host, last_checked_ok: seen } = client;
  return html`
    <li>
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

function filters(groups: Record<Kind, ClientView[]>, q: string, only: Kind | undefined): Html {
  const filter = (kind: Kind | undefined, label: string, count: number): Html =>
    html`
      <a href="${linkTo({ q, only: kind })}" class="${count > 0 && kind}"
        aria-current="${String(kind === only)}">${label} <b>${figure(count)}</b></a>
    `;
  const kinds = (Object.keys(KINDS) as Kind[])
    .filter((kind) => kind !== "unseen" || kind === only || groups.unseen.length > 0);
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
): Html {
  if (clients.length === 0) {
    const why = choice.q || choice.only ? "No client matches." : "No client is enrolled.";
    return html`<p class="panel empty faint">${why}</p>`;
  }
  const pages = Math.ceil(clients.length / PAGE_SIZE);
  const page = Math.min(Math.max(Math.floor(Number(choice.page)) || 1, 1), pages);
  const first = (page - 1) * PAGE_SIZE;
  const some = clients.slice(first, first + PAGE_SIZE);
  const turn = (to: number, label: string): Html =>
    to < 1 || to > pages
      ? html`<span></span>`
      : html`<a class="button" href="${linkTo({ ...choice, page: String(to) })}">${label}</a>`;
  const range = `${figure(first + 1)}–${figure(first + some.length)} of ${figure(clients.length)}`;
  return html`
    <ul class="panel rows" aria-label="Clients">${some.map((client) => line(client, requests))}</ul>
    ${pages > 1 && html`
      <nav class="pages" aria-label="Pages">
        ${turn(page - 1, "Previous")}<span class="faint">${range}</span>${turn(page + 1, "Next")}
      </nav>
    `}
  `;
}

export function fleetPage(
  clients: readonly ClientView[],
  requests: readonly RequestView[],
  choice: Choice,
): Page {
  const { q = "" } = choice;
  const only = Object.hasOwn(KINDS, choice.only ?? "") ? choice.only as Kind : undefined;
  const groups = grouped(clients, q);
  const listed = only ? groups[only] : ([] as ClientView[]).concat(...Object.values(groups));
  // On a phone, the requests' cards would push a search's results off the screen.
  const waiting = only || choice.page ? [] : requests;
  const urgent = waiting.toSorted((a, b) => order(a.until, b.until)).slice(0, MAX_CARDS);
  const more = waiting.length - urgent.length;
  return {
    title: requests.length > 0 ? `(${figure(requests.length)}) Fleet` : "Fleet",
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
      ${listing(listed, requests, { ...choice, only })}
    `,
  };
}
