/** An SSH server that goes as far as its signature: honest and cheap, or an impostor. */
import { Buffer } from "node:buffer";
import { createHash, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { attempt } from "../../lib/base/attempt.ts";
import { GROUPS } from "../../lib/tls/groups.ts";

const u32 = (value) => Buffer.of(value >> 24, value >> 16, value >> 8, value);
/** Each part after its length. */
export const strings = (...parts) =>
  Buffer.concat(parts.flatMap((part) => [u32(part.length), Buffer.from(part)]));

function mpint(bytes) {
  const digits = bytes.subarray(bytes.findIndex(Boolean));
  return Buffer.concat([Buffer.alloc(digits[0] >> 7), digits]);
}

export function packet(type, ...parts) {
  const payload = Buffer.concat([Buffer.of(type), ...parts]);
  const padding = 4 + (8 - (payload.length + 9) % 8) % 8;
  return strings(Buffer.concat([Buffer.of(padding), payload, Buffer.alloc(padding)]));
}

/** A fresh host key: "ed25519", or "ecdsa", which is what mandos-keygen picks. */
export function responderKey(kind = "ecdsa") {
  const ed = kind === "ed25519";
  const { publicKey, privateKey: key } = ed
    ? generateKeyPairSync("ed25519")
    : generateKeyPairSync("ec", { namedCurve: "P-256" });
  const point = publicKey.export({ type: "spki", format: "der" }).subarray(ed ? -32 : -65);
  const type = ed ? "ssh-ed25519" : "ecdsa-sha2-nistp256";
  return {
    line: `${type} ${strings(type, ...(ed ? [] : ["nistp256"]), point).toString("base64")}`,
    sign(hash) {
      if (ed) return sign(null, hash, key);
      const pair = sign("sha256", hash, { key, dsaEncoding: "ieee-p1363" });
      return strings(mpint(pair.subarray(0, 32)), mpint(pair.subarray(32)));
    },
  };
}

/** What someone has who knows the public key `line` alone. Its signatures have the right form. */
export function forgedKey(line) {
  const [type, base64] = line.split(" ");
  const number = (size) => Buffer.concat([Buffer.of(1), randomBytes(size - 1)]);
  const size = Math.floor(type.slice(-3) / 8);
  return {
    line,
    sign: () =>
      type === "ssh-ed25519"
        ? Buffer.concat([randomBytes(63), Buffer.of(1)])
        : type === "ssh-rsa"
        ? number(Buffer.from(base64, "base64").length - 23)
        : strings(number(size), number(size)),
  };
}

const share = GROUPS.find(({ name }) => name === "X25519").generate();

async function answer(connection, script) {
  const { key, kex = "curve25519-sha256", value = share.publicValue } = script;
  const version = Buffer.from(script.version ?? "SSH-2.0-Responder");
  const [type, base64] = key.line.split(" ");
  const algorithm = type === "ssh-rsa" ? "rsa-sha2-256" : type;
  let input = Buffer.alloc(0);
  const take = async (size) => {
    while (!(size() > 0 && size() <= input.length)) {
      const chunk = new Uint8Array(2048);
      const count = await connection.read(chunk);
      if (count === null) throw new Error("It hung up");
      input = Buffer.concat([input, chunk.subarray(0, count)]);
    }
    const taken = input.subarray(0, size());
    input = input.subarray(taken.length);
    return taken;
  };
  const payloadOf = (bytes) => bytes.subarray(5, -bytes[4]);
  const receive = async () =>
    payloadOf(await take(() => input.length > 4 && 4 + input.readUInt32BE(0)));
  const send = script.send?.bind(null, connection) ?? ((bytes) => connection.write(bytes));

  await send(Buffer.concat([version, Buffer.from("\r\n")]));
  const theirVersion = `${await take(() => input.indexOf("\n") + 1)}`.trimEnd();
  const both = ["aes128-gcm@openssh.com", "hmac-sha2-256", "none", ""].flatMap((it) => [it, it]);
  const offer = packet(20, randomBytes(16), strings(kex, algorithm, ...both), Buffer.alloc(5));
  await send(offer);
  const theirOffer = await receive();
  const theirValue = (await receive()).subarray(5);
  const blob = Buffer.from(base64, "base64");
  const secret = kex.startsWith("curve25519") ? mpint(share.exchange(theirValue)) : "";
  const hash = createHash("sha256").update(
    strings(theirVersion, version, theirOffer, payloadOf(offer), blob, theirValue, value, secret),
  ).digest();
  const reply = packet(31, strings(blob, value, strings(algorithm, await key.sign(hash))));
  await send(Buffer.concat(script.ending?.(reply) ?? [reply, packet(21)]));
  await take(() => Infinity);
}

/**
 * Listens until it is disposed of. Its `script` may be replaced at any time, and has:
 * - `key`: from `responderKey` or `forgedKey`;
 * - `kex` and `value`: the key exchange that it offers, and its value in that;
 * - `version`: its version line;
 * - `ending(reply)`: the packets to send in place of its reply and NEWKEYS;
 * - `send(connection, bytes)`: how to write;
 * - `instead(connection)`: what to do in place of all that.
 */
export function sshResponder(script, { hostname = "127.0.0.1", port = 0 } = {}) {
  const listener = Deno.listen({ hostname, port });
  const open = new Set();
  const close = (connection) => open.delete(connection) && connection.close();
  const responder = {
    script,
    port: listener.addr.port,
    connections: 0,
    [Symbol.dispose]() {
      attempt(() => listener.close()); // A test may have ended it early.
      open.forEach(close);
    },
  };
  (async () => {
    for await (const connection of listener) {
      responder.connections++;
      open.add(connection);
      connection.setNoDelay(true);
      (responder.script.instead ?? answer)(connection, responder.script)
        .catch(() => {}).then(() => close(connection));
    }
  })().catch(() => {});
  return responder;
}
