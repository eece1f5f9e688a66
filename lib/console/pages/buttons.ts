/** The buttons that act. assets/actions.js reads their attributes. */
import { html } from "hono/html";
import { printable } from "../../base/text.ts";
import { parseIsoTime, spokenTime } from "../../base/time.ts";
import {
  type ClientView,
  type LockView,
  pathOf,
  type RequestView,
  ROUTES,
} from "../../control/api.ts";
import { causePhrase } from "../../clients/causes.ts";
import type { Html } from "./layout.ts";
import { capitalised, requestPath } from "./pieces.ts";

type Button = {
  readonly label: string;
  readonly style?: string;
  readonly action?: "act" | "approve";
  readonly path: string;
  /** It completes "Nothing was …" in the message of a failure. */
  readonly verb: string;
  /** The question to be confirmed first. */
  readonly ask?: string;
  /** What to say afterwards, if the page will not show it. */
  readonly done?: string;
};

function button({ label, style, action = "act", path, verb, ask, done }: Button): Html {
  return html`
    <button class="${style}" data-key="${label}" data-do="${action}" data-path="${path}"
      data-verb="${verb}" data-ask="${ask}" data-done="${done}">${label}</button>
  `;
}

/** It names the locks that the page knows of, so that the server lifts no other. */
export function enablePath({ name, locks }: ClientView): string {
  return `${pathOf(ROUTES.enable, name)}?locks=${locks.map(({ id }) => id).join(",")}`;
}

function lockLine(lock: LockView): string {
  const when = lock.cause === "imported" ? "" : `, at ${spokenTime(parseIsoTime(lock.since))}`;
  return printable(`${capitalised(causePhrase(lock))}${when}${lock.note ? `: ${lock.note}` : ""}`);
}

export function enableButton(client: ClientView): Html {
  const ask = [
    `Enable ${printable(client.name)}?`,
    [...new Set(client.locks.map(lockLine))].join("\n"),
    "Whoever has the machine can then ask for its password.",
  ].join("\n\n");
  const path = enablePath(client);
  return button({
    label: "Enable",
    style: "primary",
    path,
    verb: "enabled",
    ask,
    done: "Enabled.",
  });
}

export function disableButton(name: string): Html {
  const ask = `Disable ${printable(name)}? It cannot unlock until it is enabled again.`;
  const path = pathOf(ROUTES.disable, name);
  const done = "Disabled.";
  return button({ label: "Disable", style: "danger", path, verb: "disabled", ask, done });
}

export function checkButton(name: string): Html {
  const path = pathOf(ROUTES.check, name);
  return button({ label: "Check now", path, verb: "checked", done: "Its check has been started." });
}

export function answerButtons({ id, server }: RequestView): Html {
  const done = server === null ? "" : `Your answer has been sent to ${printable(server)}.`;
  const deny = { path: pathOf(ROUTES.denyRequest, id), verb: "denied", done };
  const approve = { path: `${requestPath(id)}/approve`, verb: "approved", done };
  return html`
    ${button({ label: "Deny", style: "danger large", ...deny })}
    ${button({ label: "Approve", style: "primary large", action: "approve", ...approve })}
  `;
}
