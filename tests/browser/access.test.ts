/** Getting into the console in Debian's Chromium, and what it says to someone who cannot. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { startBrowser } from "../support/browser.ts";
import { consoleSite } from "../support/console.ts";
import { until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

/** A phone whose passkeys are synced, and which a test may look into. */
async function syncedPhone(browser) {
  const page = await (await browser.device()).page.context().newPage();
  page.setDefaultTimeout(60_000);
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("WebAuthn.enable");
  const keychain = await devtools.send("WebAuthn.addVirtualAuthenticator", {
    options: {
      protocol: "ctap2",
      transport: "internal",
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
      defaultBackupEligibility: true,
      defaultBackupState: true,
    },
  });
  const send = (command, more) => devtools.send(`WebAuthn.${command}`, { ...keychain, ...more });
  const button = (name) => page.getByRole("button", { name, exact: true });
  return {
    page,
    button,
    passkeys: async () => (await send("getCredentials")).credentials,
    async replace(credential) {
      await send("clearCredentials");
      await send("addCredential", { credential });
    },
    async join(link) {
      await page.goto(link);
      await button("Create a passkey").click();
      await button("Sign out").waitFor();
    },
  };
}

const SIGN_IN = "Sign in with a passkey";

async function signInAgain({ button }) {
  await button("Sign out").click();
  await button(SIGN_IN).click();
  await button("Sign out").waitFor();
}

Deno.test("access in a browser", async (test) => {
  await using running = new AsyncDisposableStack();
  running.use(await site({ clients: sectionFor("web1", newKey()) }).start());
  const webConsole = consoleSite();
  const { command, invite, origin } = webConsole;
  running.use(await webConsole.start());
  const browser = running.use(await startBrowser());
  const phone = await syncedPhone(browser);
  const laptop = await browser.device();

  await test.step("after revoking and a new invitation, the phone has one passkey", async () => {
    await phone.join(await invite("alice", "operator"));
    await command("revoke", "alice");
    await phone.button(SIGN_IN).waitFor();
    await phone.join(await invite("alice", "operator"));
    assert.equal((await phone.passkeys()).length, 1);
    await signInAgain(phone);
  });

  await test.step("a synced passkey signs in with a counter that has gone back", async () => {
    const [passkey] = await phone.passkeys();
    await phone.replace({ ...passkey, signCount: 50 });
    await signInAgain(phone);
    await phone.replace({ ...passkey, signCount: 1 });
    await signInAgain(phone);
  });

  await test.step("revoking a lost phone closes its page, and leaves the laptop's", async () => {
    await laptop.join(await invite("alice", "operator"));
    const [, id] = (await command("passkeys", "alice")).match(/^alice +(\w+) +Linux +yes/m);
    await command("revoke", "alice", "--passkey", id);
    await phone.button(SIGN_IN).click();
    await phone.page.getByText(/was revoked\. Choose another passkey/).waitFor();
    await laptop.page.reload();
    await laptop.shows("web1");
  });

  await test.step("a new role shows without signing in again", async () => {
    await command("role", "alice", "viewer");
    await laptop.page.goto(`${origin}/clients/web1`);
    await laptop.shows("viewer");
    assert.equal(await laptop.button("Disable").count(), 0);
  });

  await test.step("at another address, it says where to open it", async () => {
    const link = await invite("bob", "viewer");
    const { page, button, shows } = await browser.device();
    // The second is a host at which the browser does offer passkeys.
    for (const host of ["127.0.0.1", "other.localhost"]) {
      await page.goto(origin.replace("localhost", host));
      await button(SIGN_IN).click();
      await shows(`works only at ${origin}, so nothing was done`);
      await page.goto(link.replace("localhost", host));
      await shows(`works only at ${origin}, so nothing was done`);
    }
  });

  await test.step("a browser that keeps no cookie is told so", async () => {
    const { page, button, shows } = await browser.device();
    await page.route(/\/auth\/(join|sign-in)$/, async (route) => {
      const request = route.request();
      const { status, json } = await webConsole.stranger()
        .post(new URL(request.url()).pathname, request.postDataJSON());
      await route.fulfill({ status, json }); // Without the cookie.
    });
    await page.goto(await invite("dave", "viewer"));
    await button("Create a passkey").click();
    await shows("did not keep the console's cookie");
    await page.goto(origin);
    await button(SIGN_IN).click();
    await shows("did not keep the console's cookie");
  });

  await test.step("a dead invitation says what became of it", async () => {
    const { page, shows, join } = await browser.device();
    const expired = await invite("late", "viewer", "--expires=1s");
    const [replaced, used] = [await invite("carol", "viewer"), await invite("carol", "viewer")];
    await join(used);
    await until("it to expire", async () => /invitation expired/.test(await command("users")));
    for (
      const [link, message] of [
        [expired, /expired at .* Ask the server's administrator/],
        [used, /was used at .* If that was you, sign in/],
        [replaced, /replaced by a newer one, or revoked/],
        [`${origin}/invite`, /not a whole invitation/],
      ]
    ) {
      await page.goto("about:blank");
      await page.goto(link);
      await shows(message);
    }
  });

  await test.step("a damaged file of users is not named to someone who signs in", async () => {
    await laptop.button("Sign out").click();
    await laptop.button(SIGN_IN).waitFor();
    Deno.writeTextFileSync(join(webConsole.statedir, "users.json"), "{");
    await laptop.button(SIGN_IN).click();
    await laptop.shows("cannot use its file of users");
    assert.doesNotMatch(await laptop.page.content(), /users\.json/);
  });

  assert.deepEqual(browser.faults, []);
});
