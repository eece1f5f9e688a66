/** One client: whether it would be unlocked and why, what can be done, and what has happened. */
import { html } from "hono/html";
import { parseIsoTime } from "../../base/time.ts";
import { type ClientView, type FoldedTrail, ROUTES, type Why } from "../../control/api.ts";
import { causePhrase } from "../../clients/causes.ts";
import { may } from "../access/access-control.ts";
import type { User } from "../access/users.ts";
import { checkButton, disableButton, enableButton } from "./buttons.ts";
import type { Html, Page } from "./layout.ts";
import { ago, badge, clientPath, fact, kindOf, left, shown } from "./pieces.ts";
import { timeline } from "./timeline.ts";
import { type Asker, requestCards } from "./waiting.ts";

type ClientFacts = {
  readonly name: string;
  readonly why: Why;
  /** Missing if the audit trail could not be read. */
  readonly trail?: FoldedTrail;
  /** Where `trail` starts, if not with the newest event. */
  readonly before?: string;
};

/** A time as `--why` gives it: "2030-01-07 09:20:03 UTC (5m ago)", or "… (in 5m)". */
const DATED = /^(.*?(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d) UTC) \((in )?[\d.dhms ]+(?:ago)?\)(.*)/;

/** Replaces the age that the server wrote with one that the page's script keeps current. */
function withRunningAge(text: string): Html {
  const [, start = "", date, clock, future, rest = ""] = text.match(DATED) ?? [];
  const time = `${date}T${clock}`;
  if (Number.isNaN(parseIsoTime(time))) return shown(text);
  return html`${shown(start)} (${future ? html`in ${left(time)}` : ago(time)})${shown(rest)}`;
}

/** The lines of `--why` are laid out for a terminal, and a phone needs them to wrap. */
function explanation({ would_unlock, lines: [verdict = "", ...lines] }: Why): Html {
  const row = (line: string): Html => {
    const [, label = "", value = line] = line.match(/^ *([^:]{1,24}:) +(.*)/) ?? [];
    return fact(label, withRunningAge(value));
  };
  return html`
    <p class="banner ${would_unlock ? "fine" : "bad"}">${shown(verdict)}</p>
    <dl>${lines.map(row)}</dl>
  `;
}

function events({ name, trail, before }: ClientFacts): Html {
  if (trail === undefined) return html`<p class="alarm">The audit trail could not be read.</p>`;
  const link = (query: string, label: string): Html =>
    html`<a class="button" href="${clientPath(name)}${query}#timeline">${label}</a>`;
  return html`
    ${trail.entries.length > 0
      ? timeline(trail.entries)
      : html`<p class="faint">The audit trail has nothing ${before ? "older" : "about it"}.</p>`}
    ${(before || trail.older) && html`
      <nav class="actions" aria-label="Timeline">
        ${before && link("", "Newest events")}
        ${trail.older && link(`?before=${trail.older}`, "Older events")}
      </nav>
    `}
  `;
}

/** Disabling a client that is locked out for another cause marks it as stolen. */
function actions(client: ClientView): Html {
  const { name, enabled, lock_out } = client;
  return html`
    ${lock_out?.cause !== "operator" && disableButton(name)}
    ${enabled ? checkButton(name) : enableButton(client)}
  `;
}

function frame(facts: ClientFacts, subtitle: Html, buttons?: Html, cards?: Html): Html {
  return html`
    <p class="back"><a href="/" data-fleet>← Fleet</a></p>
    <div class="heading">
      <div>
        <h1>${shown(facts.name)}</h1>
        <p>${subtitle}</p>
      </div>
      <div class="actions">${buttons}</div>
    </div>
    ${cards}
    <div class="columns">
      <section class="panel"><h2>Would it be unlocked?</h2>${explanation(facts.why)}</section>
      <section class="panel" id="timeline"><h2>Timeline</h2>${events(facts)}</section>
    </div>
  `;
}

export function stateOf({ name, lock_out }: ClientView): string {
  return `${name} is ${lock_out ? `locked out: ${causePhrase(lock_out)}` : "enabled"}.`;
}

export function clientPage(
  client: ClientView,
  waiting: readonly Asker[],
  facts: ClientFacts,
  user: User,
): Page {
  const subtitle = html`${badge(kindOf(client))} <span class="faint">${shown(client.host)}</span>`;
  const buttons = may(user, ROUTES.enable) ? actions(client) : undefined;
  return {
    title: client.name,
    state: stateOf(client),
    main: frame(facts, subtitle, buttons, requestCards(waiting)),
  };
}

/** A client that has been removed, or whose lock-out the server remembers without its section. */
export function absentClientPage(facts: ClientFacts): Page {
  return {
    title: facts.name,
    state: `${facts.name} is no longer in the fleet.`,
    main: frame(facts, html`<span class="badge unseen">No longer in the fleet</span>`),
  };
}

export function missingClientPage(name: string): Page {
  return {
    title: "No such client",
    state: `there is no client called ${name}.`,
    main: html`
      <section class="panel single">
        <h1>No such client</h1>
        <p>The server has no client called ${shown(name)}.</p>
        <p><a href="/" data-fleet>See the fleet</a></p>
      </section>
    `,
  };
}
