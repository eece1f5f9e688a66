/** The console behind Debian's nginx. The flags and the site are read from the guide, unchanged. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { segmentOf } from "../../lib/base/segment.ts";
import { ROOT } from "../../packaging/tools.ts";
import { certificate, consoleSite } from "../support/console.ts";
import { machine } from "../support/machine.ts";
import { privateEtc, startNginx } from "../support/nginx.ts";
import { DEVICES } from "../support/passkey.ts";
import { Process, run, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const [, FLAGS, SITE] = Deno.readTextFileSync(join(ROOT, "docs/guides/web-console.md"))
  .match(/### Behind a proxy[^]*?DAEMON_ARGS="(.*?)"[^]*?```nginx\n([^]*?)```/);
const ORIGIN = FLAGS.match(/--url (\S+)/)[1];
const HOST = new URL(ORIGIN).hostname;
const ADDRESS = "192.0.2.7";
const ODD_NAMES = ["..", "a/b?c#d%2F e", "a//b"];

/** Reads the response until it has had `pattern`, which a proxy that buffers would hold back. */
async function streamed({ body }, pattern) {
  let text = "";
  for await (const piece of body.pipeThrough(new TextDecoderStream())) {
    if (pattern.test(text += piece)) return;
  }
  assert.fail(`The stream ended without ${pattern}:\n${text}`);
}

Deno.test("behind nginx, as the guide sets it up", async (test) => {
  const alpha = await machine("alpha");
  await privateEtc();
  await run(["ip", "addr", "add", ADDRESS, "dev", "lo"]);
  Deno.writeTextFileSync("/etc/hosts", `${ADDRESS} ${HOST}\n`, { append: true });
  Deno.mkdirSync("/etc/mandos", { recursive: true });
  const caCerts = [Deno.readTextFileSync((await certificate("/etc/mandos", HOST)).cert)];
  Deno.env.set("NO_PROXY", HOST);
  using client = Deno.createHttpClient({ caCerts, http1: false });

  const home = site({
    clients: `${alpha.section}approval_delay = PT5M\napproved_by_default = False\n` +
      ODD_NAMES.map((name) => sectionFor(name, newKey())).join(""),
  });
  await using _server = await home.start();
  const webConsole = consoleSite({ url: ORIGIN, client });
  await using web = new Process(webConsole.line(...FLAGS.split(" ")));
  await web.waitFor(/Following the Mandos server/);
  await using _nginx = await startNginx(SITE);
  const alice = await webConsole.person("alice", "operator", Object.values(DEVICES)[0]);
  const bot = await webConsole.program("bot", "viewer");

  await test.step("a phone signs in over HTTP/2, and approves Debian's client", async () => {
    await alice.post("/auth/sign-out");
    const { headers } = await alice.signIn(alice.passkey);
    assert.match(headers.get("set-cookie"), /^__Host-mandos=.*Secure/);
    await using booting = alpha.boot(home.port);
    const { id } = await until("a request", async () => (await alice.get("/v1/requests")).json[0]);
    assert.match((await alice.get(`/requests/${id}`)).text, /Approve/);
    assert.equal((await alice.approve(id, alice.passkey)).status, 200);
    await booting.exited;
    assert.equal(booting.stdout, alpha.password);
  });

  await test.step("both streams come through as they happen", async () => {
    const signal = AbortSignal.timeout(60_000);
    await streamed(await alice.fetch("/live", { signal }), /data: /);
    const events = await bot.fetch("/v1/events", { signal });
    assert.equal((await alice.post("/v1/clients/alpha/disable")).status, 200);
    await streamed(events, /disabled/);
  });

  await test.step("a name reaches the console as it was sent", async () => {
    for (const name of ODD_NAMES) {
      assert.equal((await bot.get(`/v1/clients/${segmentOf(name)}`)).json?.name, name);
    }
  });

  await test.step("the log has the caller's address, whatever the caller says", async () => {
    const headers = { authorization: "Bearer wrong", "x-forwarded-for": "198.51.100.1" };
    assert.equal((await bot.get("/v1/status", { headers })).status, 401);
    await web.waitFor(/Refused .*token/);
    assert.ok(web.output.includes(`Refused ${ADDRESS}: The token`), web.output);
    assert.ok(web.output.includes(`alice signed in from ${ADDRESS}`), web.output);
  });

  await test.step("it answers over IPv6 and HTTP/1.1 too", async () => {
    const socket = await Deno.connect({ hostname: "::1", port: 443 });
    using tls = await Deno.startTls(socket, { hostname: HOST, caCerts });
    await tls.write(new TextEncoder().encode(`GET / HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`));
    const answer = new Uint8Array(12);
    await tls.read(answer);
    assert.equal(new TextDecoder().decode(answer), "HTTP/1.1 401");
  });
});
