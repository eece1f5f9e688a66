/** A rightful action meets its deadline, whatever the phone's clock says. */
import assert from "node:assert/strict";
import { delay } from "../../lib/system/clock.ts";
import { scene, section } from "./scene.ts";

/** As in assets/post.js. */
const DEADLINE = 10_000;

Deno.test("clocks", async (test) => {
  await using at = await scene(section("a") + section("b"));
  const { page, api, open, tap } = at;
  const disables = async (name) => {
    const answer = page.waitForResponse(/\/disable\?/);
    await tap("Disable");
    assert.equal((await answer).status(), 200);
    assert.equal((await api.client(name)).enabled, false);
  };
  await page.addInitScript(() => {
    const { now } = Date;
    Date.now = () => now() - 3_600_000;
  });

  await test.step("the phone's clock is an hour slow", async () => {
    await open("/clients/a");
    await disables("a");
  });

  await test.step("the latest copy of the page was held up, as by an open question", async () => {
    await open("/clients/b");
    await page.route("**/clients/b", async (route) => {
      const response = await route.fetch();
      if ((await response.text()).includes("held.example.org")) await delay(DEADLINE);
      await route.fulfill({ response });
    });
    await at.act("b", "set", { settings: { host: "held.example.org" } });
    await at.shows("held.example.org");
    await disables("b");
    await page.unrouteAll({ behavior: "ignoreErrors" });
  });
});
