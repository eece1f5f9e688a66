/** Keeps the model in step with the server, by the control socket's stream of events. */
import { UserError } from "../../base/errors.ts";
import { type ClientView, type News, PING_INTERVAL } from "../../control/api.ts";
import type { Api } from "../../control/client.ts";
import type { Model } from "./model.ts";

/** How often the feed looks for a silent server, and for a change of `verbose`. */
const WATCH = 100;

function noteOf(news: News): string | undefined {
  if (news.event === "missed") return `${news.count} events came too fast to be shown`;
  if (!("text" in news)) return undefined;
  switch (news.event) {
    case "unlocked":
      return `${news.client}: received its secret at ${news.address}`;
    case "enabled":
      return `${news.client}: enabled ${news.detail}`;
    case "disabled":
      return `${news.client}: disabled, because ${news.detail}`;
    default:
      return news.text;
  }
}

/** Logs the checks that the main stream leaves out, until `signal` ends it. */
async function followChecks(api: Api, model: Model, signal: AbortSignal): Promise<void> {
  for await (const slice of api.events(["checks"], signal)) {
    for (const news of slice) {
      const good = news.event === "check_finished" && news.status === 0;
      if (good || news.event === "check_started") model.note(news.text);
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
  const early: News[] = [];
  const hear = (news: News): void => {
    if (news.event === "listed") {
      model.reset(listing);
      model.note("Connected to the server");
      listing = undefined;
      early.splice(0).forEach(hear);
    } else if (listing && news.event === "state" && news.state) listing.push(news.state);
    else if (listing) early.push(news);
    else if (news.event === "requests") model.setRequests(news.requests);
    else if (news.event !== "state") {
      const note = noteOf(news);
      if (note !== undefined) model.note(note);
    } else if (news.state) model.put(news.state);
    else model.drop(news.client);
  };
  try {
    for await (const slice of api.events(["list", "failures"], ending.signal)) {
      silence = 0;
      slice.forEach(hear);
      changed();
    }
  } catch (error) {
    throw ending.signal.aborted ? new UserError("The server has stopped answering") : error;
  } finally {
    clearInterval(watch);
    checks?.abort();
  }
}
