/** The console in Debian's Chromium, with a virtual authenticator and Debian's client. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { DESKTOP, PHONE, startBrowser } from "../support/browser.ts";
import { certificate, consoleSite } from "../support/console.ts";
import { auditOf } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { exists, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const HOSTILE = "<script>alert(1)</script>";
const clients = `${alpha.section}checker = true\napproval_delay = PT4M\napproved_by_default = 0\n` +
  sectionFor("web1", newKey()) +
  sectionFor(
    HOSTILE,
    newKey(),
    "checker = echo '<img src=x onerror=alert(2)>' >&2; false\ninterval = PT2S",
  );

const fitsItsWidth = (page) =>
  page.evaluate(() => document.documentElement.scrollWidth <= innerWidth);

Deno.test("in a browser", async (test) => {
  const webConsole = consoleSite({ scheme: "https" });
  const { cert, key } = await certificate(Deno.makeTempDirSync());
  const tls = { args: ["--tls-cert", cert, "--tls-key", key] };
  const inbox = join(Deno.makeTempDirSync(), "url");
  Deno.chmodSync(join(inbox, ".."), 0o777);
  const home = site({
    clients,
    server: `console_url = ${webConsole.origin}\nnotify_events = need_approval\n` +
      `notify_command = printf %s "$MANDOS_URL" >${inbox}.new; mv ${inbox}.new ${inbox}\n`,
  });
  /** The link of the next notification. */
  const notified = async () => {
    await until("a notification", () => exists(inbox));
    Deno.renameSync(inbox, `${inbox}.read`);
    return Deno.readTextFileSync(`${inbox}.read`);
  };
  const entry = (name) => until(name, () => auditOf(home).findLast(({ event }) => event === name));
  await using running = new AsyncDisposableStack();
  const server = running.use(await home.start());
  const web = running.use(await webConsole.start(tls));
  const browser = running.use(await startBrowser());
  const [alice, vic] = [await browser.device(PHONE), await browser.device(DESKTOP)];
  const dialogs = [];
  alice.page.on("dialog", (dialog) => dialogs.push(dialog.message()) && dialog.accept());

  await test.step("an invitation works once, and not when it has expired", async () => {
    const brief = await webConsole.invite("late", "operator", "--expires=1s");
    const link = await webConsole.invite("alice", "operator");
    await alice.join(link);
    await alice.shows("web1");
    await until(
      "it to expire",
      async () => /invitation expired/.test(await webConsole.command("users")),
    );
    for (const [each, fate] of [[link, "was used"], [brief, "expired"]]) {
      await vic.page.goto("about:blank");
      await vic.page.goto(each);
      await vic.shows(`This invitation ${fate} at`);
    }
    await vic.join(await webConsole.invite("vic", "viewer"));
    await alice.button("Sign out").click();
    await alice.button("Sign in with a passkey").waitFor();
  });

  await test.step("from a notification: sign in, approve, and the client has its password", async () => {
    await using client = alpha.boot(home.port);
    await alice.page.goto(await notified());
    await alice.button("Sign in with a passkey").click();
    await alice.shows("asks for its disk password");
    assert.ok(await fitsItsWidth(alice.page));
    const countdown = () => alice.page.getByRole("timer").innerText();
    const first = await countdown();
    await until("the countdown to move", async () => await countdown() !== first);

    // The viewer's page shows it without a reload, and gives no way to answer.
    await vic.page.getByRole("link", { name: /Review/ }).click();
    await vic.shows("an operator must answer");
    const statuses = await vic.page.evaluate(() =>
      Promise.all(
        ["/v1$/approve", "/v1$/deny", "$/approve/options", "$/approve"].map(async (path) =>
          (await fetch(path.replace("$", location.pathname), { method: "POST" })).status
        ),
      )
    );
    assert.deepEqual(statuses, [403, 403, 403, 403]);

    await alice.recognises(false);
    await alice.button("Approve").click();
    await alice.shows("The passkey was not used");
    assert.equal(client.stdout, "");
    await alice.recognises(true);
    await alice.button("Approve").click();
    await client.exited;
    assert.equal(client.stdout, alpha.password);
    for (const { shows } of [alice, vic]) await shows(/was approved .*alice/);
    await alice.shows("Unlocked");
    assert.equal((await entry("approved")).user, "alice");
  });

  await test.step("denying refuses one connection, and its page leads to the next", async () => {
    await using client = alpha.boot(home.port);
    await alice.page.goto(await notified());
    await alice.shows("Its usual address");
    await alice.button("Deny").click();
    await alice.shows(/was denied .*alice/);
    await alice.shows("It is asking again");
    assert.equal(client.stdout, "");
  });

  await test.step("a name and a checker's output stay text, and all works by keyboard", async () => {
    const { page } = alice;
    await page.goto(webConsole.origin);
    await page.keyboard.type("/<SCRIPT");
    const rows = page.getByRole("list", { name: "Clients" }).getByRole("link");
    await until("one row", async () => await rows.count() === 1);
    const tabTo = (text) =>
      until(`the focus on ${text}`, async () => {
        await page.keyboard.press("Tab");
        return await page.locator(":is(a, button):focus", { hasText: text }).count();
      });
    await tabTo(HOSTILE);
    await page.keyboard.press("Enter");
    await alice.shows("<img src=x onerror=alert(2)>");
    assert.equal(await page.title(), `${HOSTILE} · Mandos`);
    assert.ok(await fitsItsWidth(page));
    await tabTo("Disable");
    await page.keyboard.press("Enter");
    await alice.shows(/would not be unlocked now.*alice/);
    await page.locator("body:not([aria-busy])").waitFor();
    await alice.button("Enable").click();
    await alice.button("Disable").waitFor();
    assert.deepEqual(dialogs.map((text) => text.split(" ")[0]), ["Disable", "Enable"]);
  });

  await test.step("a page of another origin can neither act nor frame it", async () => {
    const target = `${webConsole.origin}/v1/clients/web1/disable`;
    const trap = `<iframe src="${webConsole.origin}"></iframe>
      <form method="post" action="${target}"><button>Win</button></form>`;
    const pem = { cert: Deno.readTextFileSync(cert), key: Deno.readTextFileSync(key) };
    // Another port is the same site, so the browser does send the cookie.
    const evil = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {}, ...pem },
      () => new Response(trap, { headers: { "content-type": "text/html" } }),
    );
    evil.unref();
    assert.deepEqual(browser.faults, []);
    await alice.page.goto(`https://localhost:${evil.addr.port}`);
    assert.match(alice.page.frames()[1].url(), /^chrome-error:/);
    const answer = alice.page.waitForResponse(target);
    await alice.button("Win").click();
    assert.equal((await answer).status(), 403);
    assert.notEqual((await entry("disabled")).client, "web1");
    await alice.page.goto(webConsole.origin);
    browser.faults.length = 0;
  });

  await test.step("a revoked user's open page closes, and the passkey is refused", async () => {
    await webConsole.command("revoke", "vic");
    await vic.button("Sign in with a passkey").click();
    await vic.shows("it is not known here, or was revoked");
  });

  await test.step("the page says when the server or the console is down, and recovers", async () => {
    await server.stop();
    await alice.shows("The Mandos server is down");
    running.use(await home.start());
    await alice.shows("web1");
    await web.stop();
    await alice.shows("No contact with the console");
    running.use(await webConsole.start(tls));
    await alice.button("Sign in with a passkey").click();
    await alice.shows("web1");
  });

  assert.deepEqual(browser.faults, []);
});
