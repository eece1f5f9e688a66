/** A client's events, newest first. */
import { html } from "hono/html";
import { parseIsoTime, spokenTime } from "../../base/time.ts";
import type { FoldedEntry, TrailEntry } from "../../control/api.ts";
import type { Html } from "./layout.ts";
import { ago, capitalised, figure, type Kind, shown } from "./pieces.ts";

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

function moment(entry: FoldedEntry): Html {
  const { event, time, count, first } = entry;
  const [heading, kind] = EVENTS[event] ?? [capitalised(event), "unseen"];
  const since = first === time ? "" : ` since ${spokenTime(parseIsoTime(first))}`;
  return html`
    <li class="${kind}">
      <span><strong>${heading}</strong> ${shown(wordsOf(entry))}</span>
      <span class="faint">${ago(time)} · ${spokenTime(parseIsoTime(time))}</span>
      ${count > 1 && html`<span class="faint">${figure(count)} times${since}</span>`}
    </li>
  `;
}

export function timeline(entries: readonly FoldedEntry[]): Html {
  return html`<ol class="timeline">${entries.map(moment)}</ol>`;
}
