/** Components that several pages use. */
import { html } from "hono/html";
import { segmentOf } from "../../base/segment.ts";
import { printable } from "../../base/text.ts";
import { parseIsoTime, spokenDuration, spokenTime } from "../../base/time.ts";
import { isTimeOut } from "../../clients/locks.ts";
import type { ClientView } from "../../control/api.ts";
import type { Html } from "./layout.ts";

/** In the order in which the fleet lists them. */
export const KINDS = {
  "asking": "Asking",
  "failing": "Failing",
  "timed-out": "Timed out",
  "locked": "Disabled",
  "unseen": "Not seen yet",
  "up": "Up",
} as const;
export type Kind = keyof typeof KINDS;

export function kindOf({ asking, enabled, locks, failing, seen }: ClientView): Kind {
  if (asking > 0) return "asking";
  if (!enabled) return locks.every(isTimeOut) ? "timed-out" : "locked";
  return failing ? "failing" : seen ? "up" : "unseen";
}

export function badge(kind: Kind): Html {
  return html`<span class="badge ${kind}">${KINDS[kind]}</span>`;
}

/** Untrusted text, isolated so that it cannot reorder the text around it. */
export function shown(text: string): Html {
  return html`<bdi>${printable(text)}</bdi>`;
}

export function capitalised(text: string): string {
  return text.replace(/^./, (first) => first.toUpperCase());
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

/** One row of a `dl`. */
export function fact(label: string, value: Html | string): Html {
  return html`
    <div>
      <dt>${label}</dt>
      <dd>${value}</dd>
    </div>
  `;
}
