/**
 * Every page at both widths, light and dark, with a few clients and with 10,000. With
 * MANDOS_SCREENSHOTS=DIR it saves them there, and console.png for the docs.
 */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { PAGE_SIZE } from "../../lib/console/pages/fleet.ts";
import { DESKTOP, PHONE, startBrowser } from "../support/browser.ts";
import { consoleSite } from "../support/console.ts";
import { until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const SHOTS = Deno.env.get("MANDOS_SCREENSHOTS");
const ASKS = "approval_delay = PT4M\napproved_by_default = False";
const FAILS = "checker = echo 'No route to host' >&2; false\ninterval = PT2S";

const section = (name, options = "", key = { id: randomBytes(32).toString("hex") }) =>
  sectionFor(name, key, `host = ${name}.example.org\n${options}`);

/** Nothing sticks out sideways in any of the four. Gives the pictures. */
async function look({ page }, name) {
  const pictures = {};
  for (const [width, viewport] of Object.entries({ desktop: DESKTOP, phone: PHONE })) {
    for (const colorScheme of ["light", "dark"]) {
      await page.setViewportSize(viewport);
      await page.emulateMedia({ colorScheme });
      const surplus = await page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
      assert.equal(surplus, 0, `${name} on a ${width}`);
      if (!SHOTS) continue;
      const path = join(SHOTS, `${name}-${width}-${colorScheme}.png`);
      pictures[`${width} ${colorScheme}`] = await page.screenshot({ path });
    }
  }
  return pictures;
}

async function scene(running, clients) {
  const home = site({ clients });
  const webConsole = consoleSite();
  const server = running.use(await home.start({ args: ["--debuglevel=INFO"] }));
  running.use(await webConsole.start());
  const browser = running.use(await startBrowser());
  const device = await browser.device();
  await device.page.goto(webConsole.origin);
  await look(device, "sign-in");
  await device.join(await webConsole.invite("on-call", "operator"));
  const boot = (key, address) => fetchSecret(home.port, key, address).catch(() => {});
  return { ...device, device, browser, server, boot };
}

Deno.test("a few clients", async () => {
  await using running = new AsyncDisposableStack();
  const key = newKey();
  const { device, browser, server, page, button, shows, boot } = await scene(
    running,
    section("db1", `${ASKS}\ninterval = PT2S`, key) + section("backup", FAILS) +
      section("old-laptop", "enabled = 0") +
      section("kiosk", `${FAILS}\ntimeout = PT1S`) +
      ["build", "mail", "web1", "web2"].map((name) => section(name, "interval = PT2S")).join(""),
  );
  const review = () => page.getByRole("link", { name: /Review/ }).click();
  boot(key);
  await review();
  await button("Approve").click();
  await shows("Unlocked");
  await look(device, "approved");

  boot(key);
  await shows("It is asking again");
  await review();
  await shows("Its usual address");
  const request = await look(device, "request");
  await page.getByRole("link", { name: "Mandos" }).click();
  for (const text of ["Timed out", "Failing 1", "Up 4"]) await shows(text);
  const fleet = await look(device, "fleet");

  boot(key, "127.0.0.1");
  await page.getByRole("link", { name: /Not its usual address/ }).click();
  await button("Deny").waitFor();
  await look(device, "unusual");
  await page.getByRole("link", { name: "db1" }).click();
  await shows("Timeline");
  await look(device, "client");
  await server.stop();
  await shows("The Mandos server is down");
  await look(device, "down");
  assert.deepEqual(browser.faults, []);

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
  await using running = new AsyncDisposableStack();
  const keys = Array.from({ length: 6 }, () => newKey());
  const long = "a-name-that-goes-on".repeat(5);
  const rest = "interval = PT10H\ntimeout = P1D";
  const { device, page, shows, boot } = await scene(
    running,
    keys.map((key, at) => section(at ? `db${at}` : long, ASKS, key)).join("") +
      Array.from(
        { length: 10_000 - keys.length },
        (_, at) => section(`node${at}`, at % 8 ? rest : "enabled = False"),
      ).join(""),
  );
  for (const key of keys) boot(key);
  await shows("4 more waiting");
  await shows(`1–${PAGE_SIZE} of 10,000`);
  await look(device, "large");

  const names = () => page.getByRole("list", { name: "Clients" }).locator("strong").allInnerTexts();
  assert.deepEqual((await names()).slice(0, 3), [long, "db1", "db2"]);
  await page.getByRole("link", { name: "Next" }).click();
  await shows(`${PAGE_SIZE + 1}–${2 * PAGE_SIZE} of 10,000`);
  await page.getByRole("link", { name: "Locked out 1,250" }).click();
  await shows("of 1,250");
  await page.getByRole("searchbox").pressSequentially("node999");
  await until("the search", async () => `${await names()}` === "node9992");
  await look(device, "search");
  await page.getByRole("searchbox").clear();
  await page.getByRole("link", { name: "Asking 6" }).click();
  await page.getByRole("link", { name: long }).click();
  await shows("asks for its disk password");
  await look(device, "long-name");
});
