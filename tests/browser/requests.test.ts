/** What the pages say of a request while it waits, and after it has ended. */
import assert from "node:assert/strict";
import { until } from "../support/process.ts";
import { newKey, visit } from "../support/tls-peer.ts";
import { ASKS, scene, section } from "./scene.ts";

Deno.test("requests", async (test) => {
  const [db, lax, dying, other] = [newKey(), newKey(), newKey(), newKey()];
  await using at = await scene(
    "[DEFAULT]\ntimeout = PT1H\n" + section("db", ASKS, db) + section("other", ASKS, other) +
      section("lax", "approval_delay = PT4M", lax) +
      section("dying", "approval_delay = PT10M\ntimeout = PT9M\nchecker = false", dying),
  );
  const { page, api, shows, tap, open, ask } = at;
  const heading = (name) => page.getByRole("heading", { name, exact: true }).waitFor();
  const set = (name, settings) => at.act(name, "set", { settings });

  await test.step("a denial that will not keep a machine out says so, and offers Disable", async () => {
    const { path } = await ask(lax);
    await open(path);
    await shows("Denying does not keep it out");
    await at.look("by-default");
    await tap("Deny");
    await heading("Denied");
    await shows("Denying does not keep it out");
    await at.look("denied");

    await set("lax", { approval_delay: 500 });
    const socket = await Deno.connect({ hostname: "::1", port: at.home.port });
    assert.equal((await visit(socket, { key: lax, leaves: true })).text, "secret of lax");
    await heading("Denied, but unlocked since");
    await at.look("denied-unlocked");
    await tap("Disable");
    await shows("lax is locked out: disabled by an operator (on-call)");
    assert.equal(await page.getByText("Denying does not keep it out").count(), 0);
  });

  await test.step("the countdown is to whatever comes first, and follows the settings", async () => {
    await open((await ask(dying)).path);
    await shows(/^[5-8]m.* until it times out, unless a check passes/);
    await set("dying", { timeout: 3_600_000 });
    await shows(/^9m.* until it is unlocked anyway/);
    await set("dying", { approved_by_default: false, approval_delay: 60_000 });
    await shows(/^9m.* until it is refused/);
    await shows("Now 1m, which applies from its next request");
    await set("dying", { timeout: 1 });
    await heading("Refused");
    await shows("was refused because the client was locked out");
    await shows("dying is locked out: timed out");
  });

  await test.step("the second of two addresses keeps its warning when the first is approved", async () => {
    const [first, second] = [await ask(db), await ask(db, "127.0.0.1")];
    await open(first.path);
    await tap("Approve");
    assert.equal(await first.secret, "secret of db");
    await heading("Another address asks with its key");
    await shows("Its key may have been copied");
    assert.equal(await page.getByText("It is asking again").count(), 0);
    await at.look("rival");
    await open(second.path);
    await shows("::1 also asked during this wait, so its key may have been copied");
    await at.act("db", "deny");
    await shows(/was denied by an operator/);
    await at.act("db", "disable");
    await at.act("db", "enable");
  });

  await test.step("a card that takes the place of another under the finger is not opened", async () => {
    const [first, second] = [await ask(db), await ask(other)];
    await open("/");
    const cards = page.getByRole("link", { name: /Review/ });
    await until("both cards", async () => await cards.count() === 2);
    await cards.first().focus();
    const { x, y } = await cards.first().boundingBox();
    // The tap is made inside the page, so that it follows the change at once on any machine.
    await page.evaluate(([x, y]) => {
      document.addEventListener("rendered", () => {
        if (document.querySelectorAll(".card").length > 1 || self.tapped) return;
        const init = { bubbles: true, cancelable: true, detail: 1, clientX: x, clientY: y };
        self.tapped = document.elementFromPoint(x, y).closest("a");
        self.tapped.dispatchEvent(new PointerEvent("pointerdown", init));
        self.wasFollowed = self.tapped.dispatchEvent(new MouseEvent("click", init));
      });
    }, [x + 30, y + 30]);
    await api.answer(first.id, false);
    await page.waitForFunction(() => self.tapped);
    assert.deepEqual(
      await page.evaluate(() => [self.tapped.pathname, self.wasFollowed]),
      [second.path, false],
    );
    assert.equal(await page.locator("a:focus").count(), 0, "the keyboard's focus did not pass on");
    await until("a later tap to open it", async () => {
      await cards.first().click({ timeout: 1000 }).catch(() => {}); // The page may have gone.
      return page.url().endsWith(second.path);
    });
    await at.act("other", "remove");
    await shows("was refused because the client was removed");
  });

  await test.step("an ended request says how it ended", async () => {
    const socket = await Deno.connect({ hostname: "::1", port: at.home.port });
    const visiting = visit(socket, { key: db, leaves: true }).catch(() => {});
    const { id } = await until("its request", async () => (await api.requests())[0]);
    socket.close();
    await visiting;
    await open(`/requests/${id}`);
    await heading("Hung up");

    for (const [approved_by_default, story] of [[false, "refused"], [true, "approved"]]) {
      await set("db", { approval_delay: 3000, approved_by_default });
      await open((await ask(db)).path);
      await shows(`was ${story} because nobody answered in time`);
    }
    await open("/requests/unheard-of");
    await shows("the console has no record of how it ended");
  });
});
