/** Components that several pages use. */
import { html } from "hono/html";
import { segmentOf } from "../../base/segment.ts";
import { printable } from "../../base/text.ts";
import { parseIsoTime, spokenDuration, spokenTime } from "../../base/time.ts";
import type { ClientView, RequestView, TrailEntry } from "../../control/api.ts";
import type { Html } from "./layout.ts";

/** In the order in which the fleet lists them. */
export const KINDS = {
  asking: "Asking",
  failing: "Failing",
  locked: "Locked out",
  unseen: "Not seen yet",
  up: "Up",
} as const;
export type Kind = keyof typeof KINDS;

export function kindOf({ asking, lock_out, failing, last_checked_ok }: ClientView): Kind {
  if (asking > 0) return "asking";
  if (lock_out) return "locked";
  return failing ? "failing" : last_checked_ok === null ? "unseen" : "up";
}

export function badge(kind: Kind): Html {
  return html`<span class="badge ${kind}">${KINDS[kind]}</span>`;
}

/** Untrusted text, isolated so that it cannot reorder the text around it. */
export function shown(text: string): Html {
  return html`<bdi>${printable(text)}</bdi>`;
}

export function figure(count: number): string {
  return count.toLocaleString("en");
}

export function clientPath(name: string): string {
  return `/clients/${segmentOf(name)}`;
}

export function requestPath(id: string): string {
  return `/requests/${segmentOf(id)}`;
}

/** A relative time, which the page's script keeps current. */
function running(time: string, direction: "since" | "until"): Html {
  const instant = parseIsoTime(time);
  const span = (Date.now() - instant) * (direction === "since" ? 1 : -1);
  const text = spokenDuration(span < 1000 ? 0 : span);
  return html`<time class="${direction}" datetime="${new Date(instant).toISOString()}" title="${
    spokenTime(instant)
  }">${text}</time>`;
}

export function ago(time: string): Html {
  return html`${running(time, "since")} ago`;
}

export function left(time: string): Html {
  return running(time, "until");
}

/** What becomes of a request that nobody answers. */
export function fate({ approved_by_default }: RequestView): string {
  return approved_by_default ? "until it is unlocked anyway" : "until it is refused";
}

export function requestCards(requests: readonly RequestView[]): Html {
  const card = (request: RequestView): Html =>
    html`
      <li>
        <a class="card" href="${requestPath(request.id)}">
          <span>
            <strong>${shown(request.client)}</strong>
            <span>asks from <code>${shown(request.address)}</code></span>
            ${request.usual_address === false &&
              html`<span class="alarm">Not its usual address</span>`}
            <span class="faint">${left(request.until)} ${fate(request)}</span>
          </span>
          <span class="button primary">Review</span>
        </a>
      </li>
    `;
  return html`<ul class="cards" aria-label="Waiting for approval">${requests.map(card)}</ul>`;
}

/** Each event's heading and colour. */
const EVENTS: Readonly<Record<string, readonly [string, Kind]>> = {
  unlocked: ["Unlocked", "up"],
  rejected: ["Refused", "locked"],
  need_approval: ["Asked", "asking"],
  approved: ["Approved", "up"],
  denied: ["Denied", "locked"],
  expiring: ["About to be locked out", "failing"],
  disabled: ["Locked out", "locked"],
  enabled: ["Enabled", "up"],
  impostor: ["Impostor", "locked"],
};

/** The text that follows an event's heading. */
function wordsOf({ event, address, reason, detail = "" }: TrailEntry): string {
  switch (event) {
    case "unlocked":
      return `from ${address}`;
    case "need_approval":
      return `from ${address}${detail && `: it ${detail}`}`;
    case "rejected":
      return `from ${address}: ${detail || reason?.replaceAll("_", " ")}`;
    case "changed":
      return `${detail}: ${reason}`;
    case "disabled":
      return `because ${detail}`;
    case "expiring":
    case "impostor":
      return `— ${detail}`;
    default:
      return address ? `${detail}, for ${address}` : detail;
  }
}

function moment(entry: TrailEntry): Html {
  const { event, time, count = 1 } = entry;
  const [heading, kind] = EVENTS[event] ?? [event[0]!.toUpperCase() + event.slice(1), "unseen"];
  const words = wordsOf(entry) + (count > 1 ? ` (${figure(count)} times)` : "");
  return html`
    <li class="${kind}">
      <span><strong>${heading}</strong> ${shown(words)}</span>
      <span class="faint">${ago(time)} · ${spokenTime(parseIsoTime(time))}</span>
    </li>
  `;
}

/** Takes the entries oldest first, and shows the newest first. */
export function timeline(entries?: readonly TrailEntry[]): Html {
  if (entries === undefined) return html`<p class="alarm">The audit trail could not be read.</p>`;
  return entries.length === 0
    ? html`<p class="faint">The audit trail has nothing about this client.</p>`
    : html`<ol class="timeline">${entries.toReversed().map(moment)}</ol>`;
}
