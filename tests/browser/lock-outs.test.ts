/** Enabling and disabling, one machine at a time and after an outage. */
import assert from "node:assert/strict";
import { until } from "../support/process.ts";
import { scene, section } from "./scene.ts";

const NODES = Array.from({ length: 30 }, (_, at) => `node${at + 1}`);
/** Its one check comes before the time-out, and the next not within the test. */
const OFF = "checker = false\ninterval = PT1H";

Deno.test("lock-outs", async (test) => {
  const timedOut = [...NODES, "laptop", "kiosk"];
  await using at = await scene(
    timedOut.map((name) => section(name, `${OFF}\ntimeout = PT1S`)).join("") +
      section("stolen") + section("web", "interval = PT1H\ntimeout = P1D"),
  );
  const { page, api, shows, tap, open, link, questions } = at;
  const names = async (state) =>
    (await Array.fromAsync(api.clients(state))).flat().map(({ name }) => name);
  await at.act("stolen", "disable");
  await until("the time-outs", async () => (await names("timed-out")).length === timedOut.length);
  const patient = { action: "set", settings: { timeout: 86_400_000 } };
  await api.act({ clients: timedOut, actions: [patient] });

  await test.step("a machine that has timed out can be marked as stolen", async () => {
    await open("/");
    await at.look("outage");
    await link(/^Timed out 32$/).click();
    await page.getByRole("searchbox").fill("lap");
    await link(/^Timed out 1$/).waitFor();
    await link("laptop").click();
    await at.look("timed-out-client");
    await tap("Disable");
    await shows("disabled by an operator (on-call)");
    assert.equal((await api.client("laptop")).lock_out.cause, "operator");
  });

  await test.step("the way back keeps the filter and the search", async () => {
    await link("Fleet").click();
    await shows("No client matches");
    assert.equal(await page.getByRole("searchbox").inputValue(), "lap");
    await page.getByRole("searchbox").clear();
    await page.locator("[aria-current=true]", { hasText: "Timed out 31" }).waitFor();
  });

  await test.step("the timed-out are enabled together, but none that was disabled meanwhile", async () => {
    assert.ok(await at.button("Enable").isDisabled());
    await tap("Select all");
    await page.getByLabel("Select kiosk").uncheck();
    // The ticks outlast a change of the page.
    await at.act("web", "disable");
    await link("Disabled 3").waitFor();
    await at.look("selection");
    at.beforeConfirming = () => at.act("node7", "disable");
    await tap("Enable 30");
    await shows("Enabled 29 of 30 machines. The server refused node7.");
    assert.deepEqual(await names("disabled"), ["node7", "laptop", "kiosk", "stolen", "web"]);
    await link(/^Timed out 1$/).waitFor();
    assert.equal(await page.getByLabel("Select kiosk").isChecked(), false);
  });

  await test.step("lifting an operator's lock-out names it, and fails if it has changed", async () => {
    await open("/clients/laptop");
    at.beforeConfirming = () => at.act("laptop", "disable");
    await tap("Enable");
    await shows('Nothing was enabled. The lock-out of "laptop" has changed meanwhile.');
    assert.match(
      questions.at(-1),
      /Disabled by an operator \(on-call\), at 20.*\nTimed out, at 20/,
    );
    const { enabled, locks: [{ id }] } = await api.client("laptop");
    assert.equal(enabled, false);

    at.beforeConfirming = () => {};
    await page.locator(`[data-path*="${id}"]`).waitFor();
    await tap("Enable");
    await until("the enabling", async () => (await api.client("laptop")).enabled);
    await at.button("Enable").waitFor({ state: "hidden" });
  });

  await test.step("a machine is not up until it has passed a check since it was enabled", async () => {
    await at.act("web", "enable");
    await at.act("web", "bump");
    await open("/clients/web");
    const badge = (text) => page.locator(".heading .badge", { hasText: text }).waitFor();
    await badge(/^Up$/);
    await tap("Disable");
    await badge("Disabled");
    await at.act("web", "set", { settings: { checker: "sleep 600" } });
    await tap("Enable");
    await badge("Not seen yet");
    await at.act("web", "bump");
    await badge(/^Up$/);
  });

  await test.step("the ages in the explanation run on", async () => {
    await open("/clients/stolen");
    const row = page.locator("dl div", { hasText: "Disabled since" });
    await page.route("**/clients/stolen", (route) => route.abort());
    const before = await row.innerText();
    await until("the age to move", async () => await row.innerText() !== before);
    await page.unrouteAll();
  });

  await test.step("a client that is gone still has its page while its lock-out is remembered", async () => {
    await at.act("stolen", "remove");
    await shows("No longer in the fleet");
    await shows(/Remembered:\s+it was disabled by an operator/);
    await at.look("removed");
    await open("/clients/nobody");
    await shows("No such client");
  });
});
