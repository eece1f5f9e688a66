/** `mandos-ctl --approve --from ADDRESS NAME`, and `--deny`: an answer for one connection. */
import { within, withoutZone } from "../../base/address.ts";
import { UserError } from "../../base/errors.ts";
import { counted } from "../../base/text.ts";
import type { ServerHandle } from "../connect/server.ts";
import { report, warn } from "./outcome.ts";

/** Whether two texts name one address. Their zones are compared only if both have one. */
export function sameAddress(a: string, b: string): boolean {
  const [zoneA, zoneB = zoneA] = [a, b].flatMap((address) => address.match(/%.*/s) ?? []);
  return zoneA === zoneB && within(a, [withoutZone(b)]);
}

export async function answerOne(
  server: ServerHandle,
  name: string,
  from: string,
  approved: boolean,
): Promise<boolean> {
  const { api } = await server.requireControl();
  const [client] = await server.clients([name]);
  const waiting = (await api.requests()).filter((request) => request.client === name);
  const matching = waiting.filter(({ address }) => sameAddress(address, from));
  // A machine that was reset leaves a dead connection behind, so the newest is the one that counts.
  const request = matching.toSorted((a, b) => a.time.localeCompare(b.time)).at(-1);
  if (request === undefined) {
    const addresses = [...new Set(waiting.map(({ address }) => address))].join(", ");
    const instead = client!.enabled
      ? addresses ? `It is asking from ${addresses}` : "Nobody is asking"
      : "It is disabled";
    throw new UserError(`${name} is not asking from ${from}, so nothing was answered. ${instead}`);
  }
  const outcome = await api.answer(request.id, approved);
  if (approved) warn(request.warnings.map((warning) => `${name}: ${warning}`));
  if (matching.length > 1) {
    const others = counted(matching.length - 1, "older connection");
    warn([`${name}: the newest connection from ${from} was answered, and not ${others}`]);
  }
  return report(outcome);
}
