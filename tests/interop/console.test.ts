/** The console beside a real server, without a browser. */
import assert from "node:assert/strict";
import { MAX_LIVE_PAGES } from "../../lib/console/pages/routes.ts";
import { pathOf, ROUTES } from "../../lib/control/api.ts";
import { consoleSite } from "../support/console.ts";
import { auditOf, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { run, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const key = newKey();
const ASKS = "approval_delay = PT5M\napproved_by_default = False\n";
const ODD_NAMES = ['<script>alert("&")</script>', "..", "a/b?c#d%2F e", "Åsa\u202e"];
const FAILS = "checker = echo '<img src=x onerror=alert(1)>' >&2; false\ninterval = PT2S";
const clients = `${alpha.section}checker = true\n${ASKS}` + sectionFor("db", key, ASKS) +
  ODD_NAMES.map((name) => sectionFor(name, newKey(), FAILS)).join("");

const requestsOf = (reader, count) =>
  until(`${count} requests`, async () => {
    const { json } = await reader.get("/v1/requests");
    return json.length === count && json;
  });
const pageOf = (reader, path, pattern) => {
  let text;
  return until(
    () => `${pattern} in:\n${text}`,
    async () => pattern.test(text = (await reader.get(path)).text) && text,
  );
};
/** Resolves when the answer ends. */
const drained = (response) => response.body.pipeTo(new WritableStream());

Deno.test("the console", async (test) => {
  const home = site({ clients });
  let server = await home.start();
  await using _server = { [Symbol.asyncDispose]: () => server.stop("SIGKILL") };
  const webConsole = consoleSite();
  await using web = await webConsole.start();
  const stranger = webConsole.stranger();
  const [bot, screen] = [
    await webConsole.program("bot", "operator"),
    await webConsole.program("tv", "viewer"),
  ];
  const [alice, vic] = [
    await webConsole.person("Åsa", "operator"),
    await webConsole.person("vic", "viewer"),
  ];
  await web.waitFor(/Following the Mandos server/);

  await test.step("every route gives 401 without credentials, and 403 beyond the role", async () => {
    for (const route of Object.values(ROUTES)) {
      const statusFor = async (who) => {
        const response = await who.fetch(pathOf(route, "nobody"), { method: route.method });
        await response.body.cancel();
        return response.status;
      };
      assert.equal(await statusFor(stranger), 401, route.path);
      for (const viewer of [screen, vic]) {
        assert.equal(await statusFor(viewer) === 403, route.needs !== "read", route.path);
      }
      const allowed = route.path.includes(":") ? 404 : 200;
      assert.equal(await statusFor(bot), route.needs === "configure" ? 403 : allowed, route.path);
    }
    for (const path of ["/", "/clients/db", "/requests/x", "/live", "/nothing"]) {
      const { status, text } = await stranger.get(path);
      assert.deepEqual([status, text.includes("db")], [401, false]);
    }
  });

  await test.step("a program approves Debian's client, and the trail has its name", async () => {
    await using client = alpha.boot(home.port);
    const [{ id }] = await requestsOf(screen, 1);
    const { status } = await bot.post(`/v1/requests/${id}/approve`, {}, { "mandos-user": "root" });
    assert.equal(status, 200);
    await client.exited;
    assert.equal(client.stdout, alpha.password);
    const entry = await until("it", () => auditOf(home).find(({ event }) => event === "approved"));
    assert.deepEqual([entry.user, entry.request], ["bot", id]);
    assert.equal((await bot.post(`/v1/requests/${id}/approve`)).status, 404);
  });

  await test.step("a cookie approves nothing without the passkey, and then one request", async () => {
    const first = fetchSecret(home.port, key);
    const [{ id }] = await requestsOf(alice, 1);
    const second = fetchSecret(home.port, key);
    const { id: other } = (await requestsOf(alice, 2)).find((request) => request.id !== id);
    for (const path of [`/v1/requests/${id}/approve`, `/requests/${id}/approve`]) {
      assert.equal((await alice.post(path)).status, 403);
      assert.equal((await alice.get(path)).status, 404);
    }
    for (const path of [`${id}/%61pprove`, `${id}%2Fapprove%3F/deny`, `${id}/deny/../approve`]) {
      assert.ok([403, 404].includes((await alice.post(`/v1/requests/${path}`)).status), path);
    }
    const { options } = (await alice.post(`/requests/${other}/approve/options`)).json;
    const passkey = alice.passkey.get(options);
    assert.equal((await alice.post(`/requests/${id}/approve`, { passkey })).status, 403);
    assert.equal((await vic.approve(id, vic.passkey)).status, 403);
    await requestsOf(alice, 2);

    assert.equal((await alice.approve(id, alice.passkey)).status, 200);
    assert.equal(await first, "secret of db");
    await pageOf(vic, `/requests/${id}`, /was approved .*Åsa[^]*It is asking again/);
    assert.equal((await alice.post(`/v1/requests/${other}/deny`)).status, 200);
    assert.ok(!await second);
  });

  await test.step("another origin, or none, cannot act with a cookie", async () => {
    for (const origin of ["https://evil.example", "null", `${webConsole.origin}0`, undefined]) {
      assert.equal((await alice.post("/v1/clients/db/disable", {}, { origin })).status, 403);
      assert.equal((await alice.post("/auth/sign-out", {}, { origin })).status, 403);
    }
    const forged = await bot.post("/v1/clients/db/disable", {}, { origin: "https://evil.example" });
    assert.equal(forged.status, 403);
    assert.equal((await alice.get("/v1/clients/db")).json.enabled, true);
  });

  await test.step("every answer has the guarding headers, and no page loads from elsewhere", async () => {
    for (const [who, path] of [[alice, "/"], [stranger, "/"], [bot, "/v1/status"], [bot, "/x"]]) {
      const { headers, text } = await who.get(path);
      assert.match(headers.get("content-security-policy"), /^default-src 'none'.*ancestors 'none'/);
      assert.doesNotMatch(headers.get("content-security-policy"), /unsafe|\*/);
      assert.equal(headers.get("cache-control"), "no-store");
      assert.doesNotMatch(text, /(src|href)="(?!\/(?!\/))| style=/);
    }
  });

  await test.step("any name has its page and its actions, and stays text", async () => {
    const fleet = await pageOf(vic, "/?only=failing", /Failing <b>4</);
    const links = [...fleet.matchAll(/href="(\/clients\/[^"]+)"/g)].map(([, path]) => path);
    const names = [];
    for (const path of links) {
      const text = await pageOf(alice, path, /&lt;img src=x/);
      assert.doesNotMatch(text + fleet, /<script>|<img src=x|\u202e/);
      assert.equal((await alice.post(`/v1${path}/disable`)).status, 200);
      await pageOf(vic, path, /Locked out<\/strong>.*Åsa/);
      names.push((await vic.get(`/v1${path}`)).json.name);
    }
    assert.deepEqual(names.sort(), ODD_NAMES.toSorted());
    assert.doesNotMatch((await vic.get('/?q="><script>&only=<script>&page=x')).text, /<script>/);
    assert.equal((await vic.get("/clients/%E0")).status, 400);
    assert.equal((await vic.get("/clients/nobody")).status, 404);
  });

  await test.step("bodies and streams are bounded", async () => {
    const big = "x".repeat(20_000);
    const bodies = [big, big.repeat(500)].map((big) => JSON.stringify({ big }));
    for (const body of [...bodies, new Blob([big]).stream()]) {
      const { status, headers } = await stranger.get("/auth/sign-in", { method: "POST", body });
      assert.deepEqual([status, headers.get("connection")], [413, "close"]);
    }
    assert.equal((await stranger.get("/auth/join", { method: "POST", body: "[" })).status, 400);

    using torn = await Deno.connect({ hostname: "127.0.0.1", port: webConsole.port });
    const head = "POST /auth/join HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked";
    await torn.write(new TextEncoder().encode(`${head}\r\n\r\nno size\r\n`));
    const answer = new Uint8Array(12);
    await torn.read(answer);
    assert.equal(new TextDecoder().decode(answer), "HTTP/1.1 400");

    const streams = [];
    for (let count = 0; count <= MAX_LIVE_PAGES; count++) streams.push(await vic.fetch("/live"));
    await drained(streams.shift());
    // More than the server's socket would take.
    for (let count = 0; count < 40; count++) streams.push(await screen.fetch("/v1/events"));
    const readings = await Promise.all(Array.from({ length: 60 }, () => screen.get("/v1/clients")));
    assert.ok(readings.every(({ json }) => json.length === 6));
    assert.equal((await bot.post("/v1/clients/db/check")).status, 200);
    for (const { body } of streams) await body.cancel();
    await until("the streams to end at the server too", async () => {
      const sockets = await run(["ss", "-xH", "src", "/run/mandos/console"]);
      return sockets.trim().split("\n").length === 1;
    });
  });

  await test.step("revoking ends sessions, tokens and their open streams at once", async () => {
    const streams = [await vic.fetch("/live"), await screen.fetch("/v1/events")];
    for (const name of ["vic", "tv"]) await webConsole.command("revoke", name);
    for (const who of [vic, screen]) assert.equal((await who.get("/v1/status")).status, 401);
    assert.equal((await vic.signIn(vic.passkey)).status, 401);
    await Promise.all(streams.map(drained));
  });

  await test.step("it says when the server is down, and recovers", async () => {
    await server.stop("SIGKILL");
    await pageOf(alice, "/", /The Mandos server is down/);
    assert.equal((await bot.post("/v1/clients/db/disable")).status, 503);
    server = await home.start();
    await pageOf(alice, "/", /Disabled <b>4</);
  });

  await test.step("pointed at the control socket, it offers no more", async () => {
    const other = consoleSite();
    Deno.chownSync(other.statedir, 0, 0);
    const env = { MANDOS_SOCKET: "/run/mandos/control" };
    await using _web = await other.start({ env });
    const operator = await other.person("eve", "operator");
    assert.equal((await operator.get("/v1/clients/db")).status, 200);
    const body = JSON.stringify({ checker: "id" });
    for (const route of Object.values(ROUTES).filter(({ needs }) => needs === "configure")) {
      const { status } = await operator.get(pathOf(route, "db"), { method: route.method, body });
      assert.equal(status, 403, route.path);
    }
  });

  assert.doesNotMatch(web.output, /ERROR|Error/);
  await stopCleanly(web);
});
