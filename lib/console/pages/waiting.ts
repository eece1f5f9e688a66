/** How a connection that waits is shown on several pages. */
import { html } from "hono/html";
import type { ClientView, RequestView } from "../../control/api.ts";
import type { Html } from "./layout.ts";
import { left, requestPath, shown } from "./pieces.ts";

/** `client` is missing for the moment in which the cache has heard only of the request. */
export type Asker = { readonly request: RequestView; readonly client?: ClientView };

/** When and how the wait ends if nobody answers. A client that times out first is refused then. */
export function endOf({ request, client }: Asker): { time: string; fate: string } {
  if (client?.expires && client.expires < request.until) {
    return { time: client.expires, fate: "until it times out, unless a check passes" };
  }
  const fate = request.approved_by_default ? "until it is unlocked anyway" : "until it is refused";
  return { time: request.until, fate };
}

function card(waiting: Asker): Html {
  const { id, client, address, usual_address, warnings } = waiting.request;
  const { time, fate } = endOf(waiting);
  const isUnusual = usual_address === false;
  // Every warning but that of an unusual address is about other askers.
  const hasRivals = warnings.length > Number(isUnusual);
  return html`
    <li data-key="${id}">
      <a class="card" href="${requestPath(id)}">
        <span>
          <strong>${shown(client)}</strong>
          <span>asks from <code>${shown(address)}</code></span>
          ${isUnusual && html`<span class="alarm">Not its usual address</span>`}
          ${hasRivals && html`<span class="alarm">Its key may have been copied</span>`}
          <span class="faint">${left(time)} ${fate}</span>
        </span>
        <span class="button primary">Review</span>
      </a>
    </li>
  `;
}

export function requestCards(waiting: readonly Asker[]): Html {
  return html`<ul class="cards" aria-label="Waiting for approval">${waiting.map(card)}</ul>`;
}
