/** Debian's Chromium, with an authenticator in each of its profiles. */
import { chromium } from "playwright-core";
import { run } from "./process.ts";

export const SMALL_PHONE = { width: 320, height: 568 };
export const PHONE = { width: 375, height: 667 };
export const DESKTOP = { width: 1200, height: 760 };

export async function startBrowser() {
  const browser = await chromium.launch({
    executablePath: (await run(["sh", "-c", "command -v chromium"])).trim(),
    chromiumSandbox: Deno.uid() !== 0,
    args: ["--disable-gpu", "--disable-quic", "--ignore-certificate-errors"],
  });
  /** Scripts that failed, and whatever the content security policy had to stop. */
  const faults = [];
  return {
    faults,
    async device(viewport = PHONE) {
      const context = await browser.newContext({ viewport });
      const page = await context.newPage();
      page.setDefaultTimeout(60_000);
      page.on("pageerror", (error) => faults.push(error.message));
      page.on("console", (line) => /Security Policy/.test(line.text()) && faults.push(line.text()));
      const devtools = await context.newCDPSession(page);
      await devtools.send("WebAuthn.enable");
      const { authenticatorId } = await devtools.send("WebAuthn.addVirtualAuthenticator", {
        options: {
          protocol: "ctap2",
          transport: "internal",
          hasResidentKey: true,
          hasUserVerification: true,
          isUserVerified: true,
        },
      });
      const button = (name) => page.getByRole("button", { name, exact: true });
      return {
        page,
        button,
        shows: (text) => page.getByText(text).locator("visible=true").first().waitFor(),
        /** Whether the finger on the sensor is the right one. */
        recognises: (isUserVerified) =>
          devtools.send("WebAuthn.setUserVerified", { authenticatorId, isUserVerified }),
        /** Whether a finger comes to the sensor at all. If none does, the prompt stays open. */
        touches: (enabled) =>
          devtools.send("WebAuthn.setAutomaticPresenceSimulation", { authenticatorId, enabled }),
        async join(link) {
          await page.goto(link);
          await button("Create a passkey").click();
          await button("Sign out").waitFor();
        },
      };
    },
    [Symbol.asyncDispose]: () => browser.close(),
  };
}
