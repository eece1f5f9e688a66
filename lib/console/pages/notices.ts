/** The pages for signing in, for invitations and for errors. */
import { html } from "hono/html";
import { OLDER, SILENT } from "../fleet-cache.ts";
import type { Page } from "./layout.ts";
import { shown } from "./pieces.ts";

export function signInPage(): Page {
  return {
    title: "Sign in",
    main: html`
      <section class="panel single">
        <h1>Sign in</h1>
        <p>Use the passkey that you made for this console.</p>
        <button class="primary large" data-do="signIn" autofocus>Sign in with a passkey</button>
        <p class="faint">No passkey yet? Ask the server's administrator for an invitation.</p>
      </section>
    `,
  };
}

export function invitationPage(): Page {
  return {
    title: "Invitation",
    main: html`
      <section class="panel single">
        <h1>Invitation</h1>
        <p id="invitation" role="status">Checking…</p>
        <button class="primary large" data-do="join" hidden>Create a passkey</button>
        <p class="faint">Have a passkey already? <a href="/">Sign in</a>.</p>
      </section>
    `,
  };
}

export function problemPage(message: string): Page {
  return {
    title: "Sorry",
    main: html`
      <section class="panel single">
        <h1>${shown(message)}</h1>
        <p><a href="/">See the fleet</a></p>
      </section>
    `,
  };
}

/** The state and the advice for the faults with which the server is still running. */
const RUNNING: ReadonlyMap<string, readonly [string, string]> = new Map([
  [SILENT, ["is not answering", "It may be paused, stuck or overloaded."]],
  [OLDER, [
    "is of an older release",
    "Use mandos-ctl until you have run mandos --check and restarted the server.",
  ]],
]);

export function downPage(fault: string): Page {
  const [state, advice] = RUNNING.get(fault) ?? ["is down", "Or the console cannot reach it."];
  return {
    title: `The server ${state}`,
    main: html`
      <section class="panel single" role="alert">
        <h1 class="alarm">The Mandos server ${state}</h1>
        <p>${advice} This page comes back by itself when the server does.</p>
        ${!RUNNING.has(fault) && html`<p class="faint">${shown(fault)}</p>`}
      </section>
    `,
  };
}
