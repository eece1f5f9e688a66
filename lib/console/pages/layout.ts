/** What surrounds every page, and the files that it loads. `html` escapes all that is put in. */
import { html } from "hono/html";
import { printable } from "../../base/text.ts";
import { hashOf, type User } from "../access/users.ts";
import icon from "../assets/icon.svg" with { type: "text" };
import script from "../assets/script.js" with { type: "text" };
import style from "../assets/style.css" with { type: "text" };

export type Html = ReturnType<typeof html>;

export type Page = {
  readonly title: string;
  readonly main: Html;
  /** The URL of the event stream that tells the page to refresh. */
  readonly live?: string;
};

type Asset = { readonly path: string; readonly type: string; readonly text: string };

/** An asset's path changes with its text, so a browser may keep it for ever. */
function asset(name: string, type: string, text: string): Asset {
  const path = `/assets/${hashOf(text).slice(0, 10)}-${name}`;
  return { path, type: `${type}; charset=utf-8`, text };
}

export const ASSETS: Readonly<Record<"icon" | "script" | "style", Asset>> = {
  icon: asset("icon.svg", "image/svg+xml", icon),
  script: asset("script.js", "text/javascript", script),
  style: asset("style.css", "text/css", style),
};

function account({ name, role }: User): Html {
  return html`
    <span class="account"><bdi>${name}</bdi> <span class="faint">${role}</span></span>
    <button class="quiet" data-do="signOut">Sign out</button>
  `;
}

export function document({ title, main, live = "" }: Page, user?: User): Html {
  return html`
    <!DOCTYPE html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <meta name="color-scheme" content="light dark">
        <title>${printable(title)} · Mandos</title>
        <link rel="icon" href="${ASSETS.icon.path}">
        <link rel="stylesheet" href="${ASSETS.style.path}">
        <script type="module" src="${ASSETS.script.path}"></script>
      </head>
      <body>
        <header>
          <a class="brand" href="/"><img src="${ASSETS.icon.path}" alt="">Mandos</a>
          ${user && account(user)}
        </header>
        <p id="offline" role="alert" hidden>
          No contact with the console. This page may be out of date. Trying again…
        </p>
        <main data-live="${live}" data-now="${Date.now()}">${main}</main>
        <noscript><p class="banner bad">Passkeys and actions need JavaScript.</p></noscript>
        <p id="notice" role="status"></p>
      </body>
    </html>
  `;
}
