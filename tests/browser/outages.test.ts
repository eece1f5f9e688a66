/** What the pages say when the server, the console, a proxy or the session fails under an action. */
import assert from "node:assert/strict";
import { auditOf } from "../support/control.ts";
import { until } from "../support/process.ts";
import { newKey } from "../support/tls-peer.ts";
import { ASKS, scene, section } from "./scene.ts";

Deno.test("outages", async (test) => {
  const key = newKey();
  await using at = await scene(section("db", ASKS, key) + section("web") + section("stolen"));
  const { page, api, shows, tap, open, web } = at;
  const notice = page.locator("#notice");
  const isRed = () => page.locator("#notice:not(.settled)").isVisible();
  /** Runs `step` after the page has sent a POST to `path`, and before the console gets it. */
  const onTheWay = (path, step) =>
    page.route((url) => url.pathname.endsWith(path), async (route) => {
      await step(route);
      await route.continue().catch(() => {});
    }, { times: 1 });
  const decisions = () =>
    auditOf(at.home).filter(({ user }) => user === "on-call").map(({ event }) => event);
  await at.act("stolen", "disable");
  const request = await at.ask(key);

  for (
    const [label, path, verb, state] of [
      ["Approve", request.path, "approved", "the request is still waiting."],
      ["Enable", "/clients/stolen", "enabled", "stolen is locked out"],
      ["Disable", "/clients/web", "disabled", "web is enabled."],
    ]
  ) {
    await test.step(`${label} is not carried out by a server that wakes too late`, async () => {
      await open(path);
      await onTheWay(label.toLowerCase(), () => at.server.signal("SIGSTOP"));
      await tap(label);
      // The page stops looking live while the action is still under way.
      await shows("The Mandos server is not answering");
      assert.equal(await notice.isVisible(), false);
      await shows(`It is not known whether it was ${verb}`);
      await at.look("unknown");
      at.server.signal("SIGCONT");
      await shows(`No answer came. Current state: ${state}`);
      assert.equal(await isRed(), false);
      await at.look("settled");
      await api.status();
      assert.deepEqual(decisions(), []);
    });
  }

  await test.step("nor is an action that a paused console passes on too late", async () => {
    await open("/clients/stolen");
    await onTheWay("enable", () => web.signal("SIGSTOP"));
    await tap("Enable");
    await shows("No contact with the console");
    assert.equal(await notice.isVisible(), false);
    await shows("It is not known whether it was enabled");
    web.signal("SIGCONT");
    await shows("No answer came. Current state: stolen is locked out");
    assert.equal(await page.locator("#offline").isVisible(), false);
    assert.deepEqual(decisions(), []);
  });

  await test.step("an action whose answer a proxy lost turns out to have been done", async () => {
    await open("/clients/web");
    await onTheWay("disable", async (route) => {
      await at.act("web", "disable");
      await route.fulfill({ status: 502, contentType: "text/html", body: "<h1>Bad Gateway</h1>" });
    });
    await tap("Disable");
    await shows(/The proxy could not reach the console.* web is locked out/);
  });

  await test.step("a field says that a failed action was not sent, and no words do", async () => {
    await open("/clients/stolen");
    const error = "It failed, so nothing was done.";
    for (const [sent, start] of [[undefined, ""], [false, "Nothing was enabled. "]]) {
      await onTheWay("enable", (route) => route.fulfill({ status: 500, json: { error, sent } }));
      await tap("Enable");
      await shows(new RegExp(`^${start}${error} Current state: stolen is locked out`));
    }
  });

  await test.step("an error covers no button, and can be dismissed", async () => {
    await open(request.path);
    await at.recognises(false);
    await tap("Approve");
    await shows("Nothing was approved. The passkey was not used.");
    await at.recognises(true);
    await at.look("error");
    const { y, height } = await notice.boundingBox();
    for (const name of ["Approve", "Deny"]) {
      assert.ok((await at.button(name).boundingBox()).y >= y + height);
    }
    await at.button("Dismiss").click();
    await notice.waitFor({ state: "hidden" });
  });

  await test.step("a session that ends during the passkey's prompt approves nothing", async () => {
    await at.touches(false);
    const challenged = page.waitForResponse(/approve\/options/);
    await tap("Approve");
    await challenged;
    await page.evaluate(() => fetch("/auth/sign-out", { method: "POST" }));
    await at.button("Sign in with a passkey").waitFor();
    await shows("Nothing was approved. Your session has ended. Sign in to come back to this page.");
    await at.look("signed-out");
    await at.touches(true);
    await tap("Sign in with a passkey");
    await shows("asks for its disk password");
    assert.deepEqual(decisions(), []);
  });

  await test.step("an answer to a request that has just ended says so, with no id", async () => {
    await onTheWay("deny", () => api.answer(request.id, true));
    await tap("Deny");
    await shows("Nothing was denied. The request had already ended.");
    await page.getByRole("heading", { name: "Approved" }).waitFor();
  });

  await test.step("the header follows a change of role", async () => {
    await open("/clients/stolen");
    for (const role of ["viewer", "operator"]) {
      await at.webConsole.invite("on-call", role);
      await page.locator("header", { hasText: role }).waitFor();
      assert.equal(await at.button("Enable").count(), role === "operator" ? 1 : 0);
    }
  });

  await test.step("a server that is down gets no action, and the red goes when it is back", async () => {
    await onTheWay("enable", () => at.server.stop());
    await tap("Enable");
    await shows("Nothing was enabled. The Mandos server was down.");
    await shows("The Mandos server is down");
    await at.look("down");
    assert.ok(await isRed());
    await at.startServer();
    await until("the red to go", async () => !await isRed());
    await shows(/Nothing was enabled.* stolen is locked out/);
  });
});
