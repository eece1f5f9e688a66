// Sends a POST to the console, and says what is known when it fails.
import { serverTime } from "./times.js";

/** The server begins no action later than this. The page waits a little longer for the answer. */
const DEADLINE = 10_000;
const PATIENCE = DEADLINE + 2000;

/** `status` is missing if nothing answered. With `isUncertain`, an action may have been carried out. */
export class PostError extends Error {
  constructor(message, status, isUncertain = false) {
    super(/[.?]$/.test(message) ? message : `${message}.`);
    this.status = status;
    this.isUncertain = isUncertain;
  }

  get isOutage() {
    return !(this.status < 500);
  }
}

/** An answer that is not the console's comes from a proxy on the way. */
function proxyMessage(status) {
  return status >= 500
    ? `The proxy could not reach the console (status ${status}).`
    : `Something in front of the console stopped this (status ${status}). Reload the page.`;
}

async function send(path, body, acts) {
  const signal = AbortSignal.timeout(PATIENCE);
  const answer = await fetch(path, { method: "POST", body: JSON.stringify(body), signal })
    .catch(() => undefined);
  const result = await answer?.json().catch(() => undefined);
  if (answer?.ok && result) return result;
  if (!answer || answer.ok) throw new PostError("No answer came.", undefined, acts);
  const { status } = answer;
  // The console sets `sent` to false if the action never left it.
  const isUncertain = acts && status >= 500 && result?.sent !== false;
  throw new PostError(result?.error ?? proxyMessage(status), status, isUncertain);
}

/** For a call that does nothing to the fleet. */
export function post(path, body = {}) {
  return send(path, body, false);
}

export function postAction(path, body = {}) {
  const url = new URL(path, location.href);
  url.searchParams.set("deadline", new Date(serverTime() + DEADLINE).toISOString());
  return send(url, body, true);
}
