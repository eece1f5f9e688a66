import assert from "node:assert/strict";
import { loadLargeRsa } from "../../lib/tls/signatures.ts";
import { FairQueue, PAUSE_FACTOR } from "../../lib/unlock/fair-queue.ts";
import { FALSE_RSA } from "../support/bad-keys.ts";
import { newKey } from "../support/tls-peer.ts";
import { configOf, FakeClock, servingWorld, settle } from "../support/world.ts";

/** Every check takes 10 ms. */
function queue() {
  const clock = new FakeClock();
  const turns = new FairQueue(clock);
  const checked = [];
  const ask = (keyId, asker, proved = false) =>
    turns.take(keyId, asker).then((done) => {
      checked.push(`${keyId} ${asker.address}`);
      clock.time += 10;
      done(proved);
    }, () => {});
  return { clock, ask, checked };
}

Deno.test("false signatures get a fifth of the time, and others go ahead of them", async () => {
  const { clock, ask, checked } = queue();
  for (let count = 0; count < 100; count++) ask("known", { address: "thief" });
  await clock.advance(0);
  await clock.advance(10 * 10 * (1 + PAUSE_FACTOR) - 11);
  assert.equal(checked.splice(0).length, 10);
  ask("other", { address: "thief" }, true);
  ask("known", { address: "owner" }, true);
  await clock.advance(200);
  assert.deepEqual(checked.slice(0, 3), ["known thief", "other thief", "known owner"]);
});

Deno.test("a connection that has been dropped costs no check", async () => {
  const { clock, ask, checked } = queue();
  const askers = ["a", "b", "c"].map((address) => ({ address }));
  const asked = askers.map((asker) => ask("key", asker));
  askers[1].dropped = "overload";
  await clock.advance(1000);
  await Promise.all(asked);
  assert.deepEqual(checked, ["key a", "key c"]);
});

Deno.test("a costly key that nobody enrolled is named, and its signature is not looked at", async () => {
  const { tryUnlock, of } = servingWorld([]);
  const { text, alerts } = await tryUnlock(FALSE_RSA);
  assert.deepEqual([text, alerts, of("failed"), of("proved")], ["", [49], [], []]);
  assert.deepEqual(of("unknown_key").map(({ keyId }) => keyId), [FALSE_RSA.key.id]);
});

Deno.test("while false signatures wait for their turn, an Ed25519 key does not", async () => {
  await loadLargeRsa();
  const key = newKey();
  const { tryUnlock, of, clock } = servingWorld([
    configOf("a", { keyId: key.id }),
    configOf("b", { keyId: FALSE_RSA.key.id }),
  ]);
  const thieves = Array.from({ length: 5 }, () => tryUnlock(FALSE_RSA));
  await settle();
  assert.equal((await tryUnlock({ key })).text, "secret of a");
  assert.equal(of("failed").length, 1);
  await clock.advance(1);
  assert.deepEqual((await Promise.all(thieves)).map(({ text }) => text), Array(5).fill(""));
  assert.ok(of("failed").every(({ reason }) => /does not prove/.test(reason)));
});
