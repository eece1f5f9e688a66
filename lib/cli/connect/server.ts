/** A running server, as the tools see it. api-server.ts and dbus-adapter.ts implement this. */
import { UserError } from "../../base/errors.ts";
import { quoted } from "../../base/text.ts";
import { MINUTE, SECOND, spokenDuration } from "../../base/time.ts";
import type { Batch, ClientView, Outcome, ServerIdentity, State } from "../../control/api.ts";
import { type Api, ApiError, type ApiTransport, withDeadline } from "../../control/client.ts";
import type { Bus } from "../../dbus/bus.ts";
import { atMost } from "../../system/clock.ts";

/** Prints a call, for --debug. It is never given a body or a value, which may be a secret. */
export type Trace = (line: string) => void;

type ControlApi = { readonly api: Api; readonly identity: ServerIdentity };

export type ServerHandle = {
  /** The Python server has no control API, and neither has our first release. */
  readonly control?: ControlApi;
  /** The system bus, if that is the only way to the server. */
  readonly bus?: Bus;
  /** Gives `control`, or throws an error that says why this server has none. */
  requireControl(): Promise<ControlApi>;
  configDirectory(): Promise<string>;
  /** The named clients, or all if none is named. `only` keeps those that are in that state. */
  clients(names: readonly string[], only?: State): Promise<ClientView[]>;
  act(batch: Batch): Promise<Outcome>;
  why(name: string): Promise<readonly string[]>;
  /** How a server with no control API reloads. It gives the changes. */
  reloadOverBus?(payload: string): Promise<string[]>;
};

export class NoServer extends UserError {}
/** A server exists but is silent, so the tool must not go on to look for another. */
export class NoAnswer extends UserError {}

export const CALL_TIMEOUT: number = MINUTE;

export async function answerTo<T>(call: Promise<T>, timeout: number = CALL_TIMEOUT): Promise<T> {
  const answer = await atMost(timeout, call);
  if (answer !== undefined) return answer;
  throw new NoAnswer(
    `The Mandos server did not answer within ${spokenDuration(timeout)}. Is it stopped or stuck?`,
  );
}

/** Gives up on a silent server, and keeps that server from beginning the change when it wakes. */
export function timeLimited(transport: ApiTransport, timeout: number = CALL_TIMEOUT): ApiTransport {
  return (call) => {
    if (call.method === "GET") return answerTo(transport(call), timeout);
    // The server's wall clock can be up to a second behind this one.
    const answer = transport(withDeadline(call, Date.now() + timeout - SECOND));
    return answerTo(answer, timeout).catch((error) => {
      if (error instanceof NoAnswer) {
        // It may have begun the change in time, or be of release 2.1.0, which ignores deadlines.
        error.message += " The outcome is not known, so look at it once the server answers.";
      }
      throw error;
    });
  };
}

export function notFound(name: string): ApiError {
  return new ApiError(404, `Client not found on server: ${quoted(name)}`);
}

export function isNotFound(error: unknown): error is ApiError {
  return error instanceof ApiError && error.status === 404;
}
