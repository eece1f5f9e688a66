/**
 * The usual pages, light and dark, with a few clients and with 10,000. With MANDOS_SCREENSHOTS=DIR
 * it saves them there, and console.png for the docs.
 */
import assert from "node:assert/strict";
import { join } from "node:path";
import { PAGE_SIZE } from "../../lib/console/pages/fleet.ts";
import { PHONE } from "../support/browser.ts";
import { until } from "../support/process.ts";
import { newKey } from "../support/tls-peer.ts";
import { ASKS, FAILS, scene, section, SHOTS } from "./scene.ts";

Deno.test("a few clients", async () => {
  const key = newKey();
  await using at = await scene(
    section("db1", `${ASKS}\ninterval = PT2S`, key) + section("backup", FAILS) +
      section("old-laptop", "enabled = 0") +
      section("kiosk", `${FAILS}\ntimeout = PT1S`) +
      ["build", "mail", "web1", "web2"].map((name) => section(name, "interval = PT2S")).join(""),
  );
  const { browser, page, button, shows, look, ask } = at;
  // By keyboard, since a tap on a card that has only just replaced another is ignored.
  const review = (name = /Review/) => page.getByRole("link", { name }).press("Enter");
  await ask(key);
  await review();
  await button("Approve").click();
  await shows("Unlocked");
  await look("approved");

  await ask(key);
  await shows("It is asking again");
  await review();
  await shows("Its usual address");
  const request = await look("request", { phone: PHONE });
  await page.getByRole("link", { name: "Mandos" }).click();
  for (const text of ["Timed out", "Failing 1", "Up 4"]) await shows(text);
  const fleet = await look("fleet");

  await ask(key, "127.0.0.1");
  await review(/Not its usual address/);
  await button("Deny").waitFor();
  await look("unusual");
  await page.getByRole("link", { name: "db1" }).click();
  await shows("Timeline");
  await look("client");
  await button("Sign out").click();
  await button("Sign in with a passkey").waitFor();
  await look("sign-in");

  if (!SHOTS) return;
  const { page: sheet } = await browser.device({ width: 1130, height: 500 });
  const image = (png) =>
    `<img height="480" style="border: 1px solid #8888; border-radius: 8px"
      src="data:image/png;base64,${png.toBase64()}">`;
  await sheet.setContent(
    `<body style="display: flex; gap: 12px; width: fit-content; margin: 0">
      ${image(fleet["desktop light"])}${image(request["phone dark"])}`,
  );
  await sheet.locator("body").screenshot({
    path: join(SHOTS, "console.png"),
    omitBackground: true,
  });
});

Deno.test("10,000 clients", async () => {
  const keys = Array.from({ length: 6 }, () => newKey());
  const long = "a-name-that-goes-on".repeat(5);
  const rest = "interval = PT10H\ntimeout = P1D";
  await using at = await scene(
    keys.map((key, index) => section(index ? `db${index}` : long, ASKS, key)).join("") +
      Array.from(
        { length: 10_000 - keys.length },
        (_, index) => section(`node${index}`, index % 8 ? rest : "enabled = False"),
      ).join(""),
  );
  const { page, shows, look, ask } = at;
  for (const key of keys) await ask(key);
  await shows("4 more waiting");
  await shows(`1–${PAGE_SIZE} of 10,000`);
  await look("large");
  // The end of a long name is on the screen, in its card and in its row.
  const ends = await page.locator("strong bdi", { hasText: long })
    .evaluateAll((all) => all.map((name) => name.getBoundingClientRect().right <= innerWidth));
  assert.deepEqual(ends, [true, true]);

  const names = () => page.getByRole("list", { name: "Clients" }).locator("strong").allInnerTexts();
  assert.deepEqual((await names()).slice(0, 3), [long, "db1", "db2"]);
  await page.getByRole("link", { name: "Next" }).click();
  await shows(`${PAGE_SIZE + 1}–${2 * PAGE_SIZE} of 10,000`);
  await page.getByRole("link", { name: "Disabled 1,250" }).click();
  await shows("of 1,250");
  await page.getByRole("searchbox").pressSequentially("node999");
  await until("the search", async () => `${await names()}` === "node9992");
  await look("search");
  await page.getByRole("searchbox").clear();
  await page.getByRole("link", { name: "Asking 6" }).click();
  await page.getByRole("link", { name: long }).click();
  await shows("asks for its disk password");
  await look("long-name");
});
