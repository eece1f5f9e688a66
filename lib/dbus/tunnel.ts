/** `Fleet1.Request`: the control interface's routes, for a caller whose uid the bus vouches for. */
import { Buffer } from "node:buffer";
import type { Control } from "../control/control.ts";
import type { Respond } from "../control/routes.ts";
import { bodyTooLarge } from "../net/http.ts";
import { Pace } from "../net/pace.ts";
import { PIECE } from "../system/files.ts";
import type { Invocation } from "./interface.ts";
import { MAX_BODY } from "./names.ts";

export function tooLargeForBus({ identity: { socket } }: Control): string {
  return "The answer is too large for the system bus. " + (
    socket === null
      ? "Set control_socket in mandos.conf, and use that socket"
      : `Use the control socket, ${socket}`
  );
}

export async function tunnel(
  { control, respond }: { readonly control: Control; readonly respond: Respond },
  { args, actor }: Invocation,
): Promise<[status: number, body: string]> {
  const [method, target, bytes] = args as [string, string, Uint8Array];
  const { status, body } = await respond({
    method,
    target,
    right: "configure",
    actor: () => actor,
    async *body(limit): AsyncGenerator<Uint8Array> {
      if (bytes.length > limit) throw bodyTooLarge(limit);
      // In pieces, so that a large reload does not hold up unlocks.
      const pace = new Pace();
      for (let at = 0; at < bytes.length; at += PIECE) {
        if (pace.due) await pace.rest();
        yield bytes.subarray(at, at + PIECE);
      }
    },
  });
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of body ?? []) {
    pieces.push(piece);
    if ((size += piece.length) <= MAX_BODY) continue;
    const done = method === "GET" ? "" : "The change has been made. ";
    return [413, JSON.stringify({ error: done + tooLargeForBus(control) })];
  }
  return [status, Buffer.concat(pieces).toString()];
}
