import assert from "node:assert/strict";
import { Compaction } from "../../lib/cluster/compaction.ts";
import { recordingLog } from "../support/world.ts";

const MIB = 2 ** 20;

/** A server beside an etcd in which every revision after the first is a write of one heartbeat. */
function watching({ revision = 1, oldest = 1, hasOnly = true, mayCompact = true }) {
  const etcd = {
    oldest,
    hasOnly: () => Promise.resolve(hasOnly),
    versions: (_, at = revision) =>
      Promise.resolve(at < etcd.oldest ? undefined : new Map([["a", at - 1]])),
    compact(at) {
      if (mayCompact) etcd.oldest = at;
      return Promise.resolve(mayCompact);
    },
  };
  const { log, lines } = recordingLog();
  const compaction = new Compaction({ now: () => 0 }, log);
  compaction.begin(revision);
  async function write(mebibytes) {
    for (let at = 0; at < mebibytes; at++) {
      compaction.count({ key: "servers/a", value: "x".repeat(MIB), revision: ++revision });
      await compaction.look(etcd);
    }
  }
  return { etcd, compaction, lines, write };
}

Deno.test("history from before the server started is counted, back to the last compaction", async () => {
  for (const [oldest, writes] of [[1, 1_000_000], [777_778, 222_223], [1_000_001, 0]]) {
    const { etcd, compaction } = watching({ revision: 1_000_001, oldest, hasOnly: false });
    await compaction.look(etcd);
    assert.equal(compaction.bytes, writes * 500);
    assert.equal(compaction.warning !== undefined, oldest === 1);
  }
});

Deno.test("an etcd of the servers' own keeps little history", async () => {
  const { compaction, lines, write } = watching({});
  await write(200);
  assert.ok(compaction.bytes > 0 && compaction.bytes < 2 * MIB);
  assert.deepEqual(lines, []);
});

Deno.test("a key that another program has had under the prefix stops compaction", async () => {
  const { etcd, compaction, write } = watching({ revision: 2 });
  compaction.count({ key: "registry/lease", revision: 2 });
  await write(10);
  assert.equal(etcd.oldest, 1);
});

Deno.test("a refusal to compact is logged once, and named when the history is large", async () => {
  const { compaction, lines, write } = watching({ mayCompact: false });
  await write(100);
  assert.deepEqual([lines.length, compaction.warning], [1, undefined]);
  await write(100);
  assert.match(
    compaction.warning,
    /about 200 MiB.*because it lets only a login with the role root/,
  );
  assert.equal(lines.length, 2);
});

Deno.test("an etcd that compacts itself is not warned of, whatever the login may do", async () => {
  const { etcd, lines, write } = watching({ revision: 10, oldest: 10, mayCompact: false });
  for (let at = 0; at < 200; at++) {
    await write(1);
    etcd.oldest++;
  }
  assert.deepEqual(lines, []);
});
