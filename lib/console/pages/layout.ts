/** What surrounds every page, and the files that it loads. `html` escapes all that is put in. */
import { html } from "hono/html";
import { printable } from "../../base/text.ts";
import type { User } from "../access/users.ts";
import { ASSETS } from "./assets.ts";

export type Html = ReturnType<typeof html>;

export type Page = {
  readonly title: string;
  readonly main: Html;
  /** The URL of the event stream that tells the page to refresh. */
  readonly live?: string;
  /** It follows "Current state:" in the notice about an action that got no answer. */
  readonly state?: string;
};

export { ASSETS };

function account({ name, role }: User): Html {
  return html`
    <span class="account"><bdi>${name}</bdi> <span class="faint">${role}</span></span>
    <button class="quiet" data-do="signOut">Sign out</button>
  `;
}

export function document({ title, main, live = "", state = "" }: Page, user?: User): Html {
  return html`
    <!DOCTYPE html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <meta name="color-scheme" content="light dark">
        <title>${printable(title)} · Mandos</title>
        <link rel="icon" href="${ASSETS["icon.svg"].path}">
        <link rel="stylesheet" href="${ASSETS["style.css"].path}">
        <script type="module" src="${ASSETS["script.js"].path}"></script>
      </head>
      <body>
        <header>
          <a class="brand" href="/"><img src="${ASSETS["icon.svg"].path}" alt="">Mandos</a>
          ${user && account(user)}
        </header>
        <div id="alerts">
          <p id="offline" role="alert" hidden>
            No contact with the console. This page may be out of date. Trying again…
          </p>
          <div id="notice" hidden>
            <p role="alert"></p>
            <button aria-label="Dismiss">✕</button>
          </div>
        </div>
        <main data-live="${live}" data-now="${Date.now()}" data-state="${printable(
          state,
        )}">${main}</main>
        <noscript><p class="banner bad">Passkeys and actions need JavaScript.</p></noscript>
        <p id="toast" role="status"></p>
      </body>
    </html>
  `;
}
