import assert from "node:assert/strict";
import { Packer, unpack } from "../../lib/daemon/client-batches.ts";
import { configOf } from "../support/world.ts";

Deno.test("each client arrives with its own secret, and a shared one is sent once", () => {
  const shared = new Uint8Array(3 * 2 ** 20).fill(7);
  const secretOf = (at) =>
    at % 100 === 5 ? shared : new TextEncoder().encode(`secret ${at}`.repeat(at % 7));
  const sent = Array.from(
    { length: 1111 },
    (_, at) => configOf(`c${at}`, { secret: secretOf(at) }),
  );
  const arrived = [];
  const packer = new Packer((batch) =>
    unpack(structuredClone(batch, { transfer: [batch.secrets] }), arrived)
  );
  for (const client of sent) packer.add(client);
  packer.flush();
  assert.deepEqual(arrived, sent);
  assert.equal(arrived[1105].secret, arrived[5].secret);
});
