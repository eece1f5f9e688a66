/** A running server, as the tools see it through either door. */
import { UserError } from "../../base/errors.ts";
import { quoted } from "../../base/text.ts";
import { MINUTE, spokenDuration } from "../../base/time.ts";
import type { Batch, Identity, Outcome, State } from "../../control/api.ts";
import { type Api, ApiError } from "../../control/client.ts";
import { atMost } from "../../system/clock.ts";
import type { StockServer } from "./stock.ts";

export type Value = string | number | boolean;
/** A client by the names of the stock D-Bus interface, which scripts know. */
export type Properties = Record<string, Value>;

/** Shows a call. It never gets a body or a value, which may be a secret. */
export type Trace = (line: string) => void;

export type Server = {
  /** The control interface. The Python server has none, and neither has our first release. */
  readonly control?: { readonly api: Api; readonly identity: Identity };
  /** Its stock interface, if the bus is the only way to it. */
  readonly stock?: StockServer;
  /** Those that are named, or else all; with `only`, those of them in that state. */
  clients(names: readonly string[], only?: State): Promise<Properties[]>;
  act(batch: Batch): Promise<Outcome>;
  why(name: string): Promise<readonly string[]>;
};

export class NoServer extends UserError {}
/** There is one, so no other may be taken in its place. */
export class NoAnswer extends UserError {}

export const PATIENCE: number = MINUTE;

export async function answerTo<T>(call: Promise<T>, patience: number = PATIENCE): Promise<T> {
  const answer = await atMost(patience, call);
  if (answer !== undefined) return answer;
  throw new NoAnswer(
    `The Mandos server did not answer within ${spokenDuration(patience)}. Is it stopped or stuck?`,
  );
}

export function notFound(name: string): ApiError {
  return new ApiError(404, `Client not found on server: ${quoted(name)}`);
}

export function isNotFound(error: unknown): error is ApiError {
  return error instanceof ApiError && error.status === 404;
}

/** The control interface, for something that the stock one cannot do. */
export async function controlOf(server: Server): Promise<NonNullable<Server["control"]>> {
  if (server.control !== undefined) return server.control;
  throw await server.stock!.inability();
}
