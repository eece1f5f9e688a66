/** A server, its console, and an operator who is signed in on a small phone. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { Api, socketTransport } from "../../lib/control/client.ts";
import { DESKTOP, SMALL_PHONE, startBrowser } from "../support/browser.ts";
import { consoleSite } from "../support/console.ts";
import { CONTROL_SOCKET } from "../support/control.ts";
import { until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { fetchSecret, sectionFor } from "../support/tls-peer.ts";

export const SHOTS = Deno.env.get("MANDOS_SCREENSHOTS");
export const ASKS = "approval_delay = PT4M\napproved_by_default = False";
export const FAILS = "checker = echo 'No route to host' >&2; false\ninterval = PT2S";

export const section = (name, options = "", key = { id: randomBytes(32).toString("hex") }) =>
  sectionFor(name, key, `host = ${name}.example.org\n${options}`);

/** Nothing sticks out sideways. With MANDOS_SCREENSHOTS=DIR it saves the pictures, and gives them. */
export async function look(page, name, sizes = { desktop: DESKTOP, small: SMALL_PHONE }) {
  const pictures = {};
  for (const [size, viewport] of Object.entries(sizes)) {
    for (const colorScheme of ["dark", "light"]) {
      await page.setViewportSize(viewport);
      await page.emulateMedia({ colorScheme });
      const surplus = await page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
      assert.equal(surplus, 0, `${name} at the size ${size}`);
      if (!SHOTS) continue;
      const path = join(SHOTS, `${name}-${size}-${colorScheme}.png`);
      pictures[`${size} ${colorScheme}`] = await page.screenshot({ path });
    }
  }
  return pictures;
}

/** `prepare` gets the server's directories before it starts. */
export async function scene(clients, prepare = () => {}) {
  const running = new AsyncDisposableStack();
  const home = site({ clients });
  prepare(home);
  const webConsole = consoleSite();
  const startServer = async () => running.use(await home.start({ args: ["--debuglevel=INFO"] }));
  const server = await startServer();
  const web = running.use(await webConsole.start());
  const browser = running.use(await startBrowser());
  const device = await browser.device(SMALL_PHONE);
  const { page } = device;
  await device.join(await webConsole.invite("on-call", "operator"));
  const api = new Api(socketTransport(CONTROL_SOCKET));
  const open = (path) => page.goto(webConsole.origin + path);
  const self = {
    ...{ ...device, home, webConsole, server, startServer, web, browser, api, open },
    /** The questions that have been asked. Each is confirmed after `beforeConfirming` has run. */
    questions: [],
    beforeConfirming() {},
    act: (name, action, rest) => api.act({ clients: [name], actions: [{ action, ...rest }] }),
    look: (name, sizes) => look(page, name, sizes),
    link: (name) => page.getByRole("link", { name }),
    /** Taps a button once the action before it has ended. */
    async tap(name) {
      await page.locator("body:not([aria-busy])").waitFor();
      await device.button(name).click();
    },
    /** Connects with `key`. Gives its request's id and page, and a promise of what it is sent. */
    async ask(key, address) {
      const known = (await api.requests()).map(({ id }) => id);
      const secret = fetchSecret(home.port, key, address).catch(() => "");
      const isNew = ({ id }) => !known.includes(id);
      const { id } = await until("its request", async () => (await api.requests()).find(isNew));
      return { id, path: `/requests/${id}`, secret };
    },
    async [Symbol.asyncDispose]() {
      await running.disposeAsync();
      assert.deepEqual(browser.faults, []);
    },
  };
  page.on("dialog", async (dialog) => {
    self.questions.push(dialog.message());
    await self.beforeConfirming();
    await dialog.accept();
  });
  return self;
}
