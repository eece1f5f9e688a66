/** A connection that waits no longer: how it ended, and what its machine has done since. */
import { html } from "hono/html";
import type { ClientView, Ending, FoldedEntry } from "../../control/api.ts";
import type { User } from "../access/users.ts";
import type { RequestRecord } from "../fleet-cache.ts";
import { stateOf } from "./client.ts";
import type { Html, Page } from "./layout.ts";
import { ago, clientPath, shown } from "./pieces.ts";
import { denialCaution } from "./request.ts";
import { timeline } from "./timeline.ts";
import { type Asker, requestCards } from "./waiting.ts";

/** How the request's client stands now. `client` is missing if it has been removed. */
type Aftermath = {
  readonly client?: ClientView;
  readonly waiting: readonly Asker[];
  readonly latest: readonly FoldedEntry[];
};

/** Each ending's heading, and the words that follow "This request". */
const ENDINGS: Readonly<Record<Ending, readonly [heading: string, story: string]>> = {
  approved: ["Approved", "was approved"],
  denied: ["Denied", "was denied"],
  approved_by_default: ["Approved by default", "was approved because nobody answered in time"],
  unanswered: ["Refused", "was refused because nobody answered in time"],
  displaced: ["Refused", "was refused to make room for newer connections with its key"],
  hung_up: ["Hung up", "ended because its connection closed"],
  locked_out: ["Refused", "was refused because the client was locked out"],
  removed: ["Refused", "was refused because the client was removed"],
  new_key: ["Refused", "was refused because the client got another key"],
};
const UNKNOWN = "No longer waiting";

function endingOf({ request: { server }, answer, end }: RequestRecord): readonly [string, string] {
  if (end === undefined) {
    const where = server === null ? "" : ` on ${server}`;
    return [UNKNOWN, `has ended${where}, and the console did not see how`];
  }
  const [heading, story] = ENDINGS[end.ending];
  return [heading, answer?.event === end.ending ? `${story} ${answer.detail}` : story];
}

function section(heading: string, waiting: readonly Asker[]): Html | false {
  return waiting.length > 0 && html`
    <h2>${heading}</h2>
    ${requestCards(waiting)}
  `;
}

function frame(heading: string, tone: string, body: Html): Html {
  return html`
    <section class="panel request">
      <h1 class="${tone}" aria-live="polite">${heading}</h1>
      ${body}
      <p><a class="button" href="/" data-fleet>See the fleet</a></p>
    </section>
  `;
}

export function endedRequestPage(
  record: RequestRecord,
  { client, waiting, latest }: Aftermath,
  user: User,
): Page {
  const { request: { client: name, address }, end } = record;
  const [heading, story] = endingOf(record);
  const isGranted = end?.ending === "approved" || end?.ending === "approved_by_default";
  const unlock = client?.last_unlock;
  const laterUnlock = end && !isGranted && unlock && unlock.time > end.time && unlock;
  const title = laterUnlock ? `${heading}, but unlocked since` : heading;
  const getsInAnyway = client?.enabled && (client.approved_by_default || !client.approval_delay);
  const { again = [], others = [] } = Object.groupBy(
    waiting,
    ({ request }) => request.address === address ? "again" : "others",
  );
  const body = html`
    <p>
      This request of <a href="${clientPath(name)}">${shown(name)}</a> from
      <code>${shown(address)}</code> ${shown(story)}${end && html`, ${ago(end.time)}`}.
    </p>
    ${laterUnlock && html`
      <p class="banner bad">
        A later connection, from <code>${shown(laterUnlock.address)}</code>, got its password
        ${ago(laterUnlock.time)}.
      </p>
    `}
    ${getsInAnyway && (!end || end.ending === "denied") && denialCaution(name, user)}
    ${client?.lock_out && html`<p class="banner unseen">${shown(stateOf(client))}</p>`}
    ${section("Another address asks with its key", others)}
    ${section("It is asking again", again)}
    ${latest.length > 0 && html`<h2>Its latest events</h2>${timeline(latest)}`}
  `;
  return {
    title,
    state: `the request ${story}. ${client ? stateOf(client) : ""}`.trim(),
    main: frame(title, isGranted ? "good" : end ? "alarm" : "", body),
  };
}

/** `waiting` are some requests of any client, since the link's own client is not known. */
export function unknownRequestPage(waiting: readonly Asker[]): Page {
  const story = "This request is not waiting, and the console has no record of how it ended. " +
    "The machine's timeline shows whether it was unlocked.";
  const body = html`<p>${story}</p>${section("Asking now", waiting)}`;
  return { title: UNKNOWN, state: "the request is not waiting.", main: frame(UNKNOWN, "", body) };
}
