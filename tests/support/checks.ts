/** Clients that are only ever checked, what the log says of that, and a name service for them. */
import { createHash } from "node:crypto";
import { run, until } from "./process.ts";

export const OFTEN = "[DEFAULT]\ninterval = PT1S\ntimeout = PT10M\n";

export function section(name, host, options = "") {
  const keyId = createHash("sha256").update(name).digest("hex");
  return `[${name}]\nkey_id = ${keyId}\nsecret = c2VjcmV0\nhost = ${host}\n${options}\n`;
}

/** Each check of `name` so far: "succeeded", or "failed" and why. */
export function checksOf(server, name) {
  return [...server.output.matchAll(new RegExp(`Checker for ${name} (.*)\n`, "g"))]
    .map(([, outcome]) => outcome);
}

/** Waits for the first check of `name`. */
export function firstCheck(server, name) {
  return until(
    () => `a check of ${name}:\n${server.output.slice(-2000)}`,
    () => checksOf(server, name)[0],
  );
}

/** Waits for a check of `name` that starts after this call. */
export function nextCheck(server, name) {
  const { length } = checksOf(server, name);
  return until(
    () => `a check of ${name}:\n${server.output.slice(-2000)}`,
    () => checksOf(server, name)[length + 1],
  );
}

/**
 * Inside the sandbox, makes `hosts` the hosts file. For any other name, the DNS server says at once
 * that there is none, unless the name has "hang" in it: then it says nothing.
 */
export async function nameService(hosts) {
  if (!Deno.env.has("MANDOS_TEST_SANDBOX")) throw new Error("This needs the sandbox");
  const files = { hosts, "resolv.conf": "nameserver 127.0.0.53\noptions timeout:30 attempts:5\n" };
  for (const [name, text] of Object.entries(files)) {
    Deno.writeTextFileSync(`/run/${name}`, text, { mode: 0o644 });
    await run(["mount", "--bind", `/run/${name}`, `/etc/${name}`]);
  }
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.53", port: 53 });
  (async () => {
    for await (const [query, asker] of socket) {
      if (new TextDecoder().decode(query).includes("hang")) continue;
      query.set([0x81, 0x83], 2); // A reply, with NXDOMAIN.
      await socket.send(query, asker);
    }
  })().catch(() => {});
  return {
    async [Symbol.asyncDispose]() {
      socket.close();
      for (const name of Object.keys(files)) await run(["umount", "--lazy", `/etc/${name}`]);
    },
  };
}
