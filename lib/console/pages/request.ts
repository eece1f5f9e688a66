/** One connection that waits for approval. */
import { html } from "hono/html";
import { parseIsoTime, SECOND, spokenDuration } from "../../base/time.ts";
import { type RequestView, ROUTES } from "../../control/api.ts";
import { may } from "../access/access-control.ts";
import type { User } from "../access/users.ts";
import { answerButtons, disableButton } from "./buttons.ts";
import type { Html, Page } from "./layout.ts";
import { ago, clientPath, fact, left, shown } from "./pieces.ts";
import { type Asker, endOf } from "./waiting.ts";

function usualness({ usual_address }: RequestView): Html {
  if (usual_address === null) return html`<span class="badge unseen">No usual address yet</span>`;
  return usual_address
    ? html`<span class="badge up">Its usual address</span>`
    : html`<span class="badge locked">Not its usual address</span>`;
}

/** The server fixes the length of a wait when it begins, so a new `approval_delay` is explained. */
function changedDelay({ request: { time, until, server }, client }: Asker): Html | undefined {
  const length = parseIsoTime(until) - parseIsoTime(time);
  if (!client || server !== null || Math.abs(client.approval_delay - length) < SECOND) return;
  const delay = spokenDuration(client.approval_delay);
  return fact("Approval delay", `Now ${delay}, which applies from its next request`);
}

/** For a client that is unlocked unless someone objects, which a denial does only once. */
export function denialCaution(name: string, user: User): Html {
  return html`
    <div class="banner bad caution" data-key="caution">
      <p>
        Denying does not keep it out. The machine asks again, and is unlocked if nobody answers. To
        keep it out, ${may(user, ROUTES.disable) ? "" : "an operator must "}disable it.
      </p>
      ${may(user, ROUTES.disable) && disableButton(name)}
    </div>
  `;
}

function answers(request: RequestView, user: User): Html {
  if (!may(user, ROUTES.approveRequest)) {
    return html`<p class="faint">You are a viewer, so an operator must answer.</p>`;
  }
  return html`
    <div class="answers" data-key="answers">${answerButtons(request)}</div>
    <p class="faint small">For this one connection. Approving asks for your passkey.</p>
  `;
}

export function requestPage(waiting: Asker, user: User): Page {
  const { request, client: view } = waiting;
  const { client, address, time, server, last_unlock: unlock, warnings } = request;
  const seen = view?.last_checked_ok ?? request.last_checked_ok;
  const end = endOf(waiting);
  return {
    title: `${client} is asking`,
    state: "the request is still waiting.",
    main: html`
      <section class="panel request">
        <h1><a href="${clientPath(client)}">${shown(client)}</a></h1>
        <p>asks for its disk password.</p>
        <p class="countdown" role="timer"><b>${left(end.time)}</b> ${end.fate}</p>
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
          ${changedDelay(waiting)}
        </dl>
        ${answers(request, user)}
        ${request.approved_by_default && denialCaution(client, user)}
      </section>
    `,
  };
}
