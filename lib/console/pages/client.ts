/** One client: whether it would be unlocked and why, what can be done, and what has happened. */
import { html } from "hono/html";
import { printable } from "../../base/text.ts";
import {
  type ClientView,
  pathOf,
  type RequestView,
  type Route,
  ROUTES,
  type TrailEntry,
  type Why,
} from "../../control/api.ts";
import { may } from "../access/access-control.ts";
import type { User } from "../access/users.ts";
import type { Html, Page } from "./layout.ts";
import { badge, kindOf, requestCards, shown, timeline } from "./pieces.ts";

type ClientFacts = {
  readonly client: ClientView;
  readonly why: Why;
  readonly requests: readonly RequestView[];
  /** Missing if the audit trail could not be read. */
  readonly entries?: readonly TrailEntry[];
};

/** The lines of `--why` are laid out for a terminal, and a phone needs them to wrap. */
function explanation({ would_unlock, lines: [verdict = "", ...lines] }: Why): Html {
  const fact = (line: string): Html => {
    const [, label, value = line] = line.match(/^ *([^:]{1,24}:) +(.*)/) ?? [];
    return html`
      <div>
        <dt>${label}</dt>
        <dd>${shown(value)}</dd>
      </div>
    `;
  };
  return html`
    <p class="banner ${would_unlock ? "fine" : "bad"}">${shown(verdict)}</p>
    <dl>${lines.map(fact)}</dl>
  `;
}

function actions({ name, lock_out }: ClientView): Html {
  const button = (route: Route, style: string, label: string, done: string, ask = ""): Html =>
    html`
      <button class="${style}" data-do="act" data-path="${pathOf(route, name)}" data-ask="${ask}"
        data-done="${done}">${label}</button>
    `;
  const enable = `Enable ${
    printable(name)
  }? Whoever has the machine can then ask for its password.`;
  const disable = `Disable ${printable(name)}? It cannot unlock until it is enabled again.`;
  return lock_out ? button(ROUTES.enable, "primary", "Enable", "Enabled.", enable) : html`
    ${button(ROUTES.disable, "danger", "Disable", "Disabled.", disable)}
    ${button(ROUTES.check, "", "Check now", "Its check has been started.")}
  `;
}

export function clientPage({ client, why, requests, entries }: ClientFacts, user: User): Page {
  return {
    title: client.name,
    main: html`
      <p class="back"><a href="/">← Fleet</a></p>
      <div class="heading">
        <div>
          <h1>${shown(client.name)}</h1>
          <p>${badge(kindOf(client))} <span class="faint">${shown(client.host)}</span></p>
        </div>
        <div class="actions">${may(user, ROUTES.enable) && actions(client)}</div>
      </div>
      ${requestCards(requests)}
      <div class="columns">
        <section class="panel"><h2>Would it be unlocked?</h2>${explanation(why)}</section>
        <section class="panel"><h2>Timeline</h2>${timeline(entries)}</section>
      </div>
    `,
  };
}

export function missingClientPage(name: string): Page {
  return {
    title: "No such client",
    main: html`
      <section class="panel single">
        <h1>No such client</h1>
        <p>The server has no client called ${shown(name)}.</p>
        <p><a href="/">See the fleet</a></p>
      </section>
    `,
  };
}
