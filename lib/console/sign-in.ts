/** The routes that need no credentials, and the cookie that they give. */
import type { Hono } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { SECOND } from "../base/time.ts";
import type { Credentials } from "./access/access-control.ts";
import { platformOf } from "./access/platform.ts";
import { SESSION_LIFETIME } from "./access/sessions.ts";
import { type Env, jsonOf, type RouteContext, type Services } from "./context.ts";
import { document } from "./pages/layout.ts";
import { invitationPage } from "./pages/notices.ts";

const COOKIE = "mandos";

/** With "__Host-", no other host of the domain can set it. */
function prefixFor(origin: string): "host" | undefined {
  return origin.startsWith("https:") ? "host" : undefined;
}

export function credentialsOf(c: RouteContext, origin: string): Credentials {
  // A "Basic" credential is for a proxy in front, and is ignored.
  const token = c.req.header("authorization")?.match(/^Bearer\b *(.*)/i)?.[1];
  return { token, cookie: getCookie(c, COOKIE, prefixFor(origin)) };
}

export function serveSignIn(app: Hono<Env>, { access, origin }: Services): void {
  const prefix = prefixFor(origin);
  const signedIn = (c: RouteContext, cookie: string): Response => {
    c.env.trust();
    // "Lax", so that a link in a notification opens its page. No GET acts.
    const maxAge = SESSION_LIFETIME / SECOND;
    setCookie(c, COOKIE, cookie, { prefix, httpOnly: true, sameSite: "Lax", maxAge });
    return c.json({});
  };
  const invitationIn = (c: RouteContext): string => {
    const { invitation } = jsonOf(c);
    return typeof invitation === "string" ? invitation : "";
  };

  // The invitation comes after the "#", which keeps it out of proxies' logs and links' previews.
  app.get("/invite", (c) => c.html(document(invitationPage())));
  app.post("/auth/join/options", async (c) => {
    const invitation = invitationIn(c);
    const user = access.invited(c.var.address, invitation);
    return c.json({ role: user.role, options: await access.joinOptions(user, invitation) });
  });
  app.post("/auth/join", async (c) => {
    const { passkey } = jsonOf(c);
    const platform = platformOf(c.req.header("user-agent"));
    return signedIn(c, await access.join(c.var.address, invitationIn(c), passkey, platform));
  });

  app.post("/auth/sign-in/options", async (c) => c.json({ options: await access.signInOptions() }));
  app.post("/auth/sign-in", async (c) => {
    return signedIn(c, await access.signIn(c.var.address, jsonOf(c).passkey));
  });
  app.post("/auth/sign-out", (c) => {
    access.signOut(credentialsOf(c, origin));
    deleteCookie(c, COOKIE, { prefix });
    return c.json({});
  });
}
