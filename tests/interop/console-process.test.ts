/** The console as a process: its flags, its user, its TLS, and the commands that share its file. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { permissionsFor } from "../../lib/cli/console/serve.ts";
import { LIMITS } from "../../lib/console/app.ts";
import { Link } from "../../lib/net/link.ts";
import { serverTls } from "../../lib/net/server-tls.ts";
import { delay } from "../../lib/system/clock.ts";
import { writeAll } from "../../lib/system/files.ts";
import { certificate, CONSOLE_UID, consoleSite } from "../support/console.ts";
import { statusOf, terminal } from "../support/control.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, exists, Process, run, until } from "../support/process.ts";

const { maxConnections: MAX_STRANGERS, maxPerNetwork: MAX_NEIGHBOURS } = LIMITS;
const descriptors = ({ pid }) => [...Deno.readDirSync(`/proc/${pid}/fd`)].length;

Deno.test("flags that cannot work are refused, with the reason", async () => {
  const { line } = consoleSite();
  const url = "--url=https://mandos.example.org";
  const junk = ["--tls-cert=/etc/passwd", "--tls-key=/etc/passwd"];
  for (
    const [args, status, message] of [
      [[], 2, /give --listen and --url/],
      [["--listen=0.0.0.0:8470", url], 2, /plain HTTP is served only on loopback/],
      [["--listen=[::]:8470", url], 2, /only on loopback/],
      [["--listen=8470", url], 2, /is not like/],
      [["--listen=[::1]:8470", url, junk[0]], 2, /go together/],
      [["--listen=[::1]:8470", url, ...junk], 1, /passwd: it is not in PEM format/],
      [["invite", "alice", "--role=viewer"], 1, /Start it once, or give --url/],
      [["invite", "alice", "--role=root"], 2, /invalid choice/],
      [["revoke", "alice"], 1, /no user called "alice"/],
    ]
  ) {
    const { code, stderr } = await attempt(line(...args));
    assert.match(stderr, message);
    assert.equal(code, status, stderr);
  }
});

Deno.test("its worker may run nothing, and touches only what it was given", async () => {
  const [statedir, socket] = [Deno.makeTempDirSync(), "/run/a socket"];
  const permissions = permissionsFor({ hostname: "::1", port: 8470, statedir, socket });
  const probe = `postMessage([
    { name: "run", command: "/bin/sh" }, { name: "env" }, { name: "read", path: "/etc/passwd" },
    { name: "write", path: "/tmp" }, { name: "net", host: "192.0.2.1" },
    { name: "write", path: "${statedir}/users.json" },
  ].map((each) => Deno.permissions.querySync(each).state === "granted"))`;
  const url = `data:text/javascript,${encodeURIComponent(probe)}`;
  const worker = new Worker(url, { type: "module", deno: { permissions } });
  const { data } = await new Promise((resolve) => worker.onmessage = resolve);
  worker.terminate();
  assert.deepEqual(data, [false, false, false, false, false, true]);
});

Deno.test("it serves TLS as its own user, and a flood keeps no operator out", async () => {
  const { cert, key } = await certificate(Deno.makeTempDirSync());
  using client = Deno.createHttpClient({ caCerts: [Deno.readTextFileSync(cert)] });
  const webConsole = consoleSite({ scheme: "https", client });
  await using web = await webConsole.start({ args: ["--tls-cert", cert, "--tls-key", key] });
  assert.match(statusOf(web.pid, "Uid"), new RegExp(`^(${CONSOLE_UID}\\s*){4}$`));
  const alice = await webConsole.person("alice", "operator");
  const live = (await alice.fetch("/live")).body.getReader();
  const before = descriptors(web);

  const silent = [];
  for (let count = 0; count < 4 * MAX_STRANGERS; count++) {
    silent.push(await Deno.connect({ hostname: "127.0.0.1", port: webConsole.port }));
  }
  await silent[2 * MAX_STRANGERS].read(new Uint8Array(1)).catch(() => {});
  await until("descriptors to be freed", () => descriptors(web) <= before + 3 * MAX_STRANGERS + 5);

  using fresh = Deno.createHttpClient({ caCerts: [Deno.readTextFileSync(cert)] });
  const phone = webConsole.stranger(fresh);
  const statuses = new Set();
  for (let count = 0; count < 30; count++) {
    statuses.add((await phone.signIn(alice.passkey, { flags: 0 })).status);
  }
  assert.deepEqual([...statuses], [401, 429]);
  const { status, headers } = await phone.signIn(alice.passkey);
  assert.equal(status, 200);
  assert.match(headers.get("set-cookie"), /^__Host-mandos=.*HttpOnly; Secure; SameSite=Lax$/);
  assert.ok(headers.has("strict-transport-security"));
  assert.equal((await live.read()).done, false);
  await live.cancel();
  for (const socket of silent) socket.close();
  await until("closed connections to be noticed", () => descriptors(web) <= before + 10);

  await phone.post("/auth/sign-out");
  assert.equal((await phone.get("/")).status, 401);
});

Deno.test("a key that is not the certificate's is refused at the start", async () => {
  const { cert } = await certificate(Deno.makeTempDirSync());
  const { key } = await certificate(Deno.makeTempDirSync());
  const { line, origin, port } = consoleSite({ scheme: "https" });
  const flags = [`--listen=127.0.0.1:${port}`, "--url", origin, "--tls-cert", cert];
  const { code, stderr } = await attempt(line(...flags, "--tls-key", key));
  assert.match(stderr, /Cannot use that certificate and key/);
  assert.equal(code, 1);
});

Deno.test("TLS takes a peer's bytes no faster than the server reads them", async () => {
  const paths = await certificate(Deno.makeTempDirSync());
  const [cert, key] = [paths.cert, paths.key].map((path) => Deno.readTextFileSync(path));
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const peer = await Deno.connectTls({ ...listener.addr, hostname: "localhost", caCerts: [cert] });
  const socket = await listener.accept();
  let received = 0;
  const read = socket.read.bind(socket);
  socket.read = (buffer) => read(buffer).then((count) => (received += count, count));
  const stream = await serverTls({ cert, key })(new Link(socket, Infinity));
  const sending = writeAll(peer, new Uint8Array(2 ** 22)).catch(() => {});

  for (let count = 0; count < 100; count++, await delay(0)) {
    assert.ok(await stream.read(new Uint8Array(100)) > 0);
  }
  assert.ok(received < 100_000, `${received}`);
  for (const each of [stream, socket, peer]) each.close();
  await sending;
});

Deno.test("a flood from one network pushes out only its own connections", async () => {
  const { cert, key } = await certificate(Deno.makeTempDirSync());
  const webConsole = consoleSite({ scheme: "https" });
  const listen = `--listen=[::]:${webConsole.port}`;
  await using _web = await webConsole.start({
    args: [listen, "--tls-cert", cert, "--tls-key", key],
  });
  const flooders = ["2001:db8::1", "2001:db8::2"];
  for (const each of [...flooders, "192.0.2.1"]) {
    await run(["ip", "addr", "add", each, "dev", "lo"]);
  }
  const connect = (hostname) => Deno.connect({ hostname, port: webConsole.port });

  const slow = await connect("192.0.2.1");
  const flood = [];
  while (flood.length < 2 * MAX_STRANGERS) flood.push(await connect(flooders[flood.length % 2]));
  assert.equal(await flood.at(-MAX_NEIGHBOURS - 1).read(new Uint8Array(1)), null);
  const caCerts = [Deno.readTextFileSync(cert)];
  using phone = await Deno.startTls(slow, { hostname: "localhost", caCerts });
  await phone.handshake();
  for (const socket of flood) socket.close();
});

Deno.test("commands and the console change the file at once, and kill -9 loses nothing", async () => {
  const webConsole = consoleSite();
  await using first = await webConsole.start();
  const alice = await webConsole.person("alice", "operator");
  let making = true;
  const signingIn = (async () => {
    while (making) assert.equal((await alice.signIn(alice.passkey)).status, 200);
  })();
  const bots = await Promise.all([..."abcdefgh"].map((name) => webConsole.program(name, "viewer")));
  making = false;
  await signingIn;

  // Each sign-in writes the passkey's counter, so this comes in the middle of writing.
  const cutShort = (async () => {
    for (;;) await alice.signIn(alice.passkey);
  })().catch(() => {});
  const { counter } = alice.passkey;
  await until("sign-ins", () => alice.passkey.counter > counter + 5);
  await first.stop("SIGKILL");
  await cutShort;
  const path = join(webConsole.statedir, "users.json");
  Deno.writeTextFileSync(`${path}.new`, '{"format": 1, "use');

  await using _second = await webConsole.start();
  assert.equal((await alice.signIn(alice.passkey)).status, 200);
  for (const bot of bots) assert.equal((await bot.get("/v1/status")).status, 503);
  assert.match(
    await webConsole.command("users"),
    /^alice +operator .* 1 passkey\n(. +viewer .*\n?){8}$/m,
  );
  const { uid, mode } = Deno.statSync(path);
  assert.deepEqual([uid, mode & 0o777], [CONSOLE_UID, 0o600]);

  Deno.writeTextFileSync(path, "{");
  assert.equal((await bots[0].get("/v1/status")).status, 500, "a damaged file lets nobody in");
});

Deno.test("the console's user cannot steer root with links", async () => {
  const webConsole = consoleSite();
  const rootsOwn = Deno.makeTempDirSync();
  const victim = join(rootsOwn, "users.json");
  Deno.writeTextFileSync(victim, "root's own");
  const token = ["token", "bot", "--role=viewer"];
  const plant = async (target, name) => {
    const path = join(webConsole.statedir, name);
    await attempt(["ln", "-sf", target, path], { uid: CONSOLE_UID, gid: CONSOLE_UID });
    return path;
  };

  await plant(victim, "users.json.new");
  await webConsole.command(...token);
  await plant(victim, "users.json");
  assert.match((await attempt(webConsole.line(...token))).stderr, /not a regular file/);
  const link = await plant(rootsOwn, "link");
  for (const statedir of [link, join(link, "new")]) {
    const { stderr } = await attempt([MANDOS, "console", ...token, "--statedir", statedir]);
    assert.match(stderr, /is a link that does not belong to root/);
  }
  assert.equal(Deno.readTextFileSync(victim), "root's own");
  assert.deepEqual([Deno.statSync(victim).uid, exists(join(rootsOwn, "new"))], [0, false]);

  Deno.chmodSync(webConsole.statedir, 0o777);
  await using refused = new Process(
    webConsole.line("--listen=[::1]:8470", "--url", webConsole.origin),
  );
  await refused.waitFor(/others may write in it/);
});

Deno.test("an invitation is a bare link in a pipe, and has a QR code on a terminal", async () => {
  const webConsole = consoleSite();
  const args = ["invite", "alice", "--role=operator", "--url=https://mandos.example.org"];
  const link = /https:\/\/mandos\.example\.org\/invite#[\w-]{43}/;
  assert.equal((await webConsole.command(...args)).replace(link, ""), "");
  await using screen = await terminal(`${webConsole.line(...args).join(" ")}; read _`, 80, 30);
  const shown = await screen.shows(/This link works once, within 1h/);
  assert.match(shown, /([█▀▄ ]{37,}\n){18,}/);
  assert.match(shown.replaceAll("\n", ""), link);
});
