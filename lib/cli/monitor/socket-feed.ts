/** Keeps the model in step with the server, by the control socket's stream of events. */
import { UserError } from "../../base/errors.ts";
import { type ClientView, PING_INTERVAL, type StreamEvent } from "../../control/api.ts";
import type { Api } from "../../control/client.ts";
import type { Model } from "./model.ts";

/** How often the feed looks for a silent server, and for a change of `verbose`. */
const WATCH = 100;

function noteOf(event: StreamEvent): string | undefined {
  if (event.event === "missed") return `${event.count} events came too fast to be shown`;
  if (!("text" in event)) return undefined;
  switch (event.event) {
    case "unlocked":
      return `${event.client}: received its secret at ${event.address}`;
    case "enabled":
      return `${event.client}: enabled ${event.detail}`;
    case "disabled":
      return `${event.client}: disabled, because ${event.detail}`;
    default:
      return event.text;
  }
}

/** Logs the checks that the main stream leaves out, until `signal` ends it. */
async function followChecks(api: Api, model: Model, signal: AbortSignal): Promise<void> {
  for await (const slice of api.events(["checks"], signal)) {
    for (const event of slice) {
      const good = event.event === "check_finished" && event.status === 0;
      if (good || event.event === "check_started") model.note(event.text);
    }
  }
}

/** Resolves when the server stops. */
export async function followSocket(api: Api, model: Model, changed: () => void): Promise<void> {
  const ending = new AbortController();
  let checks: AbortController | undefined;
  let silence = 0;
  const watch = setInterval(() => {
    if ((silence += WATCH) > 3 * PING_INTERVAL) ending.abort();
    if (model.verbose === (checks !== undefined)) return;
    checks?.abort();
    checks = model.verbose ? new AbortController() : undefined;
    if (checks) followChecks(api, model, checks.signal).catch(() => {});
  }, WATCH);

  // The list is shown once it is whole, so that the cursor does not start on the wrong client.
  let listing: ClientView[] | undefined = [];
  const early: StreamEvent[] = [];
  const apply = (event: StreamEvent): void => {
    if (event.event === "listed") {
      model.reset(listing);
      model.note("Connected to the server");
      listing = undefined;
      early.splice(0).forEach(apply);
    } else if (listing && event.event === "state" && event.state) listing.push(event.state);
    else if (listing) early.push(event);
    else if (event.event === "requests") model.setRequests(event.requests);
    else if (event.event !== "state") {
      const note = noteOf(event);
      if (note !== undefined) model.note(note);
    } else if (event.state) model.put(event.state);
    else model.drop(event.client);
  };
  try {
    for await (const slice of api.events(["list", "failures"], ending.signal)) {
      silence = 0;
      slice.forEach(apply);
      changed();
    }
  } catch (error) {
    throw ending.signal.aborted ? new UserError("The server has stopped answering") : error;
  } finally {
    clearInterval(watch);
    checks?.abort();
  }
}
