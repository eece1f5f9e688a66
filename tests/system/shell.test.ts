import assert from "node:assert/strict";
import { delegateSpawning, Shell } from "../../lib/system/shell.ts";
import { SETSID, spawnHere } from "../../lib/system/spawn.ts";
import { serveSpawns, spawnThrough } from "../../lib/system/spawn-channel.ts";
import { until } from "../support/process.ts";

const CHANNEL = "../../lib/system/spawn-channel.ts";

/** Runs `body` with processes started directly, and then through a channel. */
function bothWays(name, body) {
  Deno.test(name, () => body(new Shell(SETSID)));
  Deno.test(`${name}, through a channel`, async () => {
    const { port1, port2 } = new MessageChannel();
    serveSpawns(port1);
    delegateSpawning(spawnThrough(port2));
    try {
      await body(new Shell(SETSID));
    } finally {
      delegateSpawning(spawnHere);
      port1.close();
      port2.close();
    }
  });
}

function converse(shell, command, args) {
  const heard = { stdout: [], stderr: [] };
  const job = shell.converse(command, { args, onLine: (line, from) => heard[from].push(line) });
  return { ...job, ...heard };
}

function isAlive(pid) {
  try {
    return !/\) Z /.test(Deno.readTextFileSync(`/proc/${pid}/stat`));
  } catch {
    return false;
  }
}

bothWays("a command gives its status and the end of its standard error", async (shell) => {
  const jobs = [
    shell.start('echo out; echo "$0 $# $WORD" >&2; exit 3', { WORD: "$(x)" }),
    shell.start("kill -KILL $$"),
    shell.start("yes | head -c 100000 >&2; echo last >&2"),
  ];
  const [plain, killed, noisy] = await Promise.all(jobs.map(({ exit }) => exit));
  assert.deepEqual(plain, { code: 3, signal: undefined, stderr: "/bin/sh 0 $(x)" });
  assert.equal(killed.signal, 9);
  assert.match(noisy.stderr, /^(y\n){200,256}last$/);
});

Deno.test("a thread that is behind with starting commands still sees others end", async () => {
  const { port1, port2 } = new MessageChannel();
  const code = `import { serveSpawns } from "${import.meta.resolve(CHANNEL)}";
    onmessage = ({ ports }) => serveSpawns(ports[0]);`;
  const thread = new Worker(`data:text/javascript,${encodeURIComponent(code)}`, { type: "module" });
  try {
    const spawn = spawnThrough(port2);
    const jobs = Array.from({ length: 300 }, () => spawn({ script: ":", args: [], env: {} }));
    let begun = 0;
    for (const job of jobs) job.begun.then(() => begun++);
    thread.postMessage(null, [port1]);
    await Promise.race(jobs.map(({ exit }) => exit));
    assert.ok(begun < jobs.length, "none was seen to end until all had been started");
    await Promise.all(jobs.map(({ exit }) => exit));
  } finally {
    port2.close();
    thread.terminate();
  }
});

bothWays("a command that cannot be started rejects, and may still be ended", async (shell) => {
  const job = converse(shell, "cat", ["x".repeat(200_000)]);
  await assert.rejects(job.exit, /Argument list too long/);
  assert.equal(await job.write("anybody?\n"), false);
  job.end();
  await shell.ended();
});

bothWays("a conversation is heard line by line, as it goes", async (shell) => {
  const script = 'while read -r word; do echo "$1 $word"; done; echo "$#" >&2; printf torn';
  const job = converse(shell, script, ["it's; é", ...Array(20_000).fill("host")]);
  assert.equal(await job.write("one\n"), true);
  await until("an answer", () => job.stdout.length === 1);
  job.write("two\n");
  job.endInput();
  assert.equal((await job.exit).code, 0);
  assert.deepEqual([job.stdout, job.stderr], [["it's; é one", "it's; é two", "torn"], ["20001"]]);
  assert.equal(await job.write("three\n"), false);
});

bothWays("no line is lost at the exit, and an endless one is cut", async (shell) => {
  const job = converse(shell, "head -c 300000 /dev/zero; echo; seq 200000");
  await job.exit;
  const [first, ...rest] = job.stdout;
  assert.equal(first.length, 16_384);
  assert.equal(rest.length, 200_000);
  assert.ok(rest.every((line, index) => line === `${index + 1}`));
});

/** One for each way to a session: setsid in its usual place, in another, and nowhere. */
const shells = () => [SETSID, "/usr/bin/../bin/setsid", undefined].map((path) => new Shell(path));

bothWays(
  "wherever setsid is, a command has its own session and its variables as given",
  async () => {
    const env = { LANG: "it's; é", LC_TIME: "$(x)", LD_TEST: "a b" };
    const command =
      'set -- $(cat /proc/$$/stat); [ "$6" = $$ ] && printenv LANG LC_TIME LD_TEST >&2';
    for (const shell of shells()) {
      const { code, stderr } = await shell.start(command, env).exit;
      assert.deepEqual([code, stderr.split("\n").slice(-3)], [0, Object.values(env)]);
      const job = converse(shell, 'echo "$0|$#|$1"', ["a b"]);
      await job.exit;
      assert.deepEqual(job.stdout, ["/bin/sh|1|a b"]);
    }
  },
);

bothWays("ending a job ends all that it started, wherever setsid is", async () => {
  for (const shell of shells()) {
    const job = converse(shell, "trap '' TERM; sleep 100 & echo $!; wait");
    const pid = await until("its child", () => job.stdout[0]);
    job.end();
    await shell.ended();
    assert.equal((await job.exit).signal, 9);
    await until("its child to end", () => !isAlive(pid));
  }
});
