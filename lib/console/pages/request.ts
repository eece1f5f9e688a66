/** One connection that waits for approval, and what became of it. */
import { html } from "hono/html";
import {
  type ClientView,
  pathOf,
  type RequestView,
  ROUTES,
  type TrailEntry,
} from "../../control/api.ts";
import { may } from "../access/access-control.ts";
import type { User } from "../access/users.ts";
import type { RequestRecord } from "../fleet-cache.ts";
import type { Html, Page } from "./layout.ts";
import {
  ago,
  clientPath,
  fate,
  left,
  requestCards,
  requestPath,
  shown,
  timeline,
} from "./pieces.ts";

function usualness({ usual_address }: RequestView): Html {
  if (usual_address === null) return html`<span class="badge unseen">No usual address yet</span>`;
  return usual_address
    ? html`<span class="badge up">Its usual address</span>`
    : html`<span class="badge locked">Not its usual address</span>`;
}

function answers({ id }: RequestView, user: User): Html {
  if (!may(user, ROUTES.approveRequest)) {
    return html`<p class="faint">You are a viewer, so an operator must answer.</p>`;
  }
  return html`
    <div class="answers">
      <button class="danger large" data-do="act" data-path="${pathOf(
        ROUTES.denyRequest,
        id,
      )}">Deny</button>
      <button class="primary large" data-do="approve" data-path="${requestPath(
        id,
      )}/approve">Approve</button>
    </div>
    <p class="faint small">For this one connection. Approving asks for your passkey.</p>
  `;
}

export function requestPage(
  request: RequestView,
  view: ClientView | undefined,
  user: User,
): Page {
  const { client, address, time, until, server, last_unlock: unlock, warnings } = request;
  const seen = view?.last_checked_ok ?? request.last_checked_ok;
  const fact = (label: string, value: Html | string): Html =>
    html`
      <div>
        <dt>${label}</dt>
        <dd>${value}</dd>
      </div>
    `;
  return {
    title: `${client} is asking`,
    main: html`
      <section class="panel request">
        <h1><a href="${clientPath(client)}">${shown(client)}</a></h1>
        <p>asks for its disk password.</p>
        <p class="countdown" role="timer"><b>${left(until)}</b> ${fate(request)}</p>
        <ul class="banner bad">${warnings.map((warning) => html`<li>${shown(warning)}</li>`)}</ul>
        <dl>
          ${fact("Asks from", html`<code>${shown(address)}</code> ${usualness(request)}`)}
          ${fact("Began asking", ago(time))}
          ${fact("Last seen up", seen ? ago(seen) : "Never")}
          ${fact(
            "Last unlock",
            unlock ? html`${ago(unlock.time)} from <code>${shown(unlock.address)}</code>` : "Never",
          )}
          ${view?.host && fact("Host", shown(view.host))}
          ${server && fact("Waits on", shown(server))}
        </dl>
        ${answers(request, user)}
      </section>
    `,
  };
}

/** `waiting` are the requests of the same client, or if that is not known, of any. */
export function endedRequestPage(
  record: RequestRecord | undefined,
  waiting: readonly RequestView[],
  latest: readonly TrailEntry[],
): Page {
  const answer = record?.answer;
  const [title, tone] = answer === undefined
    ? ["No longer waiting", ""]
    : answer.event === "approved"
    ? ["Approved", "good"]
    : ["Denied", "alarm"];
  const name = record && html`<a href="${clientPath(record.client)}">${shown(record.client)}</a>`;
  const story = answer
    ? html`This request of ${name} was ${answer.event} ${shown(answer.detail ?? "")}, ${
      ago(answer.time)
    }.`
    : html`This request${
      name && html`
        of ${name}
      `
    } has been answered, ran out of time, or hung up.`;
  return {
    title,
    main: html`
      <section class="panel request">
        <h1 class="${tone}" role="status">${title}</h1>
        <p>${story}</p>
        ${waiting.length > 0 &&
          html`<h2>${record ? "It is asking again" : "Asking now"}</h2>${requestCards(waiting)}`}
        ${latest.length > 0 && html`<h2>Its latest events</h2>${timeline(latest)}`}
        <p><a class="button" href="/">See the fleet</a></p>
      </section>
    `,
  };
}
