/**
 * Writes lib/cli/check/vectors.ts anew, which is needed whenever our ClientHello changes:
 * `deno run -A tests/record-vectors.ts && deno fmt`.
 */
import { join } from "node:path";
import { recordedEntropy } from "../lib/cli/check/self-tests.ts";
import { DEFAULT_PRIORITY } from "../lib/config/server-conf.ts";
import { Link } from "../lib/net/link.ts";
import { handshake } from "../lib/tls/handshake.ts";
import { parsePriority } from "../lib/tls/priority.ts";
import { SUITES } from "../lib/tls/suites.ts";
import { ROOT, run } from "../packaging/tools.ts";
import { machine } from "./support/machine.ts";
import { ensurePeers } from "./support/peers.ts";

/** For Node, so that the known answers come from OpenSSL and from none of the server's code. */
const KNOWN_ANSWER = `
  const crypto = require("crypto");
  const { cipher, hash, keyLength } = JSON.parse(process.argv[1]);
  const secret = crypto.createHmac(hash, "salt").update("input").digest();
  const expand = (label, length) => crypto.createHmac(hash, secret)
    .update(Buffer.from([0, length, label.length, ...Buffer.from(label), 0, 1]))
    .digest().subarray(0, length);
  const aead = crypto.createCipheriv(
    cipher, expand("tls13 key", keyLength), expand("tls13 iv", 12), { authTagLength: 16 });
  const header = Buffer.from([23, 3, 3, 0, 29]);
  aead.setAAD(header);
  const body = [aead.update("known answer\\x17"), aead.final(), aead.getAuthTag()];
  process.stdout.write(Buffer.concat([header, ...body]).toString("hex"));`;

await ensurePeers();
const answers = {};
for (const suite of SUITES) {
  answers[suite.name] = await run(["node", "-e", KNOWN_ANSWER, JSON.stringify(suite)]);
}

const peer = await machine("recorded");
using listener = Deno.listen({ hostname: "::1", port: 0 });
await using client = peer.boot(listener.addr.port);
const link = new Link(await listener.accept(), Infinity);
await link.readUntil("\n", 10);
const recording = { keyId: peer.keyId, secret: "not a secret", received: "", sent: "" };
const tap = {
  async read(buffer) {
    const count = await link.read(buffer);
    recording.received += buffer.subarray(0, count).toHex();
    return count;
  },
  write(bytes) {
    recording.sent += bytes.toHex();
    return link.write(bytes);
  },
};
const proven = await handshake(tap, parsePriority(DEFAULT_PRIORITY), recordedEntropy());
await proven.finish(new TextEncoder().encode(recording.secret));
await link.hangUp();
await client.stop(); // Killed, it would leave its gpg-agent running.

const fields = (object) =>
  Object.entries(object).map(([name, text]) =>
    `${JSON.stringify(name)}: ${text.match(/.{1,88}/g).map((part) => `"${part}"`).join(" +\n")},\n`
  ).join("");
await Deno.writeTextFile(
  join(ROOT, "lib/cli/check/vectors.ts"),
  `/** Written by tests/record-vectors.ts. */

/** One record under each suite, as OpenSSL seals it. */
export const KNOWN_ANSWERS: Readonly<Record<string, string>> = {\n${fields(answers)}};

/** A handshake with Debian's mandos-client, whose key was made for the purpose. */
export const RECORDING: Readonly<Record<"keyId" | "secret" | "received" | "sent", string>> = {
${fields(recording)}};
`,
);
