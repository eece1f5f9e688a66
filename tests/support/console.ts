/** A console beside a server, and callers of it, for tests that run inside `sandbox.sh`. */
import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { SoftPasskey } from "./passkey.ts";
import { MANDOS } from "./peers.ts";
import { Process, run } from "./process.ts";

export const CONSOLE_UID = 64124;

if (!Deno.env.has("MANDOS_TEST_SANDBOX")) throw new Error("Run it with `deno task test FILE`");
// The sandbox has a user database of its own. The server gives its socket to this user's group.
for (const [file, rest] of [["passwd", `${CONSOLE_UID}::/nonexistent:/bin/false`], ["group", ""]]) {
  const others = Deno.readTextFileSync(`/etc/${file}`).replace(/^_mandos-console:.*\n/m, "");
  Deno.writeTextFileSync(`/etc/${file}`, `${others}_mandos-console:x:${CONSOLE_UID}:${rest}\n`);
}

/** Something that keeps a cookie or a token, and names an origin as a browser would. */
export function caller(origin, { token, client, userAgent } = {}) {
  const self = {
    cookie: undefined,
    async fetch(path, { headers, ...init } = {}) {
      const all = {
        authorization: token && `Bearer ${token}`,
        cookie: self.cookie,
        "user-agent": userAgent,
        origin: init.method && !token ? origin : undefined,
        ...headers,
      };
      const given = Object.entries(all).filter(([, value]) => value !== undefined);
      const response = await fetch(origin + path, { ...init, headers: given, client });
      self.cookie = response.headers.get("set-cookie")?.split(";")[0] ?? self.cookie;
      return response;
    },
    async get(path, init) {
      const response = await self.fetch(path, init);
      const { status, headers } = response;
      const text = await response.text();
      const json = /json$/.test(headers.get("content-type")) && text ? JSON.parse(text) : undefined;
      return { status, headers, text, json };
    },
    post: (path, body = {}, headers = {}) =>
      self.get(path, { method: "POST", body: JSON.stringify(body), headers }),
    /** Asks for the options of `path`, and sends it what `answer` makes of them. */
    async ceremony(path, answer, body = {}) {
      const offer = await self.post(`${path}/options`, body);
      if (offer.status !== 200) return offer;
      return await self.post(path, { ...body, passkey: answer(offer.json.options) });
    },
    join: (link, passkey, lies) =>
      self.ceremony("/auth/join", (options) => passkey.create(options, lies), {
        invitation: link.split("#")[1],
      }),
    signIn: (passkey, lies) =>
      self.ceremony("/auth/sign-in", (options) => passkey.get(options, lies)),
    approve: (id, passkey, lies) =>
      self.ceremony(`/requests/${id}/approve`, (options) => passkey.get(options, lies)),
  };
  return self;
}

/** Writes a certificate for `host`, which signs itself, and a key that only root can read. */
export async function certificate(directory, host = "localhost") {
  const [cert, key, template] = ["console.crt", "console.key", "template"]
    .map((name) => join(directory, name));
  Deno.writeTextFileSync(template, `cn = ${host}\ndns_name = ${host}\nexpiration_days = 2\n`);
  await run(["certtool", "--generate-privkey", "--key-type=ecdsa", "--no-text", "--outfile", key]);
  const sign = ["--load-privkey", key, "--template", template, "--outfile", cert];
  await run(["certtool", "--generate-self-signed", ...sign]);
  return { cert, key };
}

let nextPort = 30_000;

/** A state directory that belongs to the console's user, and a port. `url` is a proxy's. */
export function consoleSite({ scheme = "http", client, url } = {}) {
  const statedir = join(Deno.makeTempDirSync(), "console");
  Deno.chmodSync(dirname(statedir), 0o755);
  Deno.mkdirSync(statedir, { mode: 0o700 });
  Deno.chownSync(statedir, CONSOLE_UID, CONSOLE_UID);
  const port = nextPort++;
  const origin = url ?? `${scheme}://localhost:${port}`;
  const line = (...args) => [MANDOS, "console", ...args, "--statedir", statedir];
  const command = async (...args) => (await run(line(...args))).trim();
  const invite = (name, role, ...more) => command("invite", name, "--role", role, ...more);
  return {
    statedir,
    port,
    origin,
    line,
    command,
    invite,
    stranger: (own = client) => caller(origin, { client: own }),

    async start({ args = [], env = {} } = {}) {
      const flags = ["--listen", `127.0.0.1:${port}`, "--url", origin, ...args];
      const process = new Process(line(...flags), { env });
      await process.waitFor(/Now listening/);
      return process;
    },

    async program(name, role) {
      return caller(origin, { client, token: await command("token", name, "--role", role) });
    },

    /** Someone who has been invited, has made a passkey, and is signed in. */
    async person(name, role, model) {
      const person = caller(origin, { client, userAgent: model?.userAgent });
      person.passkey = new SoftPasskey(origin, model);
      const { status, text } = await person.join(await invite(name, role), person.passkey);
      assert.equal(status, 200, text);
      return person;
    },
  };
}
