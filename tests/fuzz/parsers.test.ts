/** Whatever a parser is given, it returns a result or throws its own kind of error. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { generateKeyPairSync } from "node:crypto";
import * as fc from "fast-check";
import { UserError } from "../../lib/base/errors.ts";
import { SshExchange } from "../../lib/checker/ssh-exchange.ts";
import { KEX_METHODS } from "../../lib/checker/ssh-kex.ts";
import { readerOf, recordedEntropy } from "../../lib/cli/check/self-tests.ts";
import { RECORDING } from "../../lib/cli/check/vectors.ts";
import { clientsOf } from "../../lib/config/clients-conf.ts";
import { decodeText } from "../../lib/config/decode.ts";
import { parseDuration } from "../../lib/config/duration.ts";
import { certifiedKey, hostKeyDoubts, keysIn, parseHostKeys } from "../../lib/config/host-keys.ts";
import { parseIni } from "../../lib/config/ini.ts";
import { DEFAULT_PRIORITY } from "../../lib/config/server-conf.ts";
import { Link } from "../../lib/net/link.ts";
import { PeerGone, TlsError } from "../../lib/tls/alert.ts";
import { handshake } from "../../lib/tls/handshake.ts";
import { parsePriority } from "../../lib/tls/priority.ts";
import { parseRawKey } from "../../lib/tls/raw-key.ts";
import { damaged, holds, resultOr, soup } from "../support/property.ts";
import { forgedKey, packet, responderKey, strings } from "../support/ssh-responder.ts";
import { bytesOf, HONEST_FLIGHT, newKey, playPeer, socketPair } from "../support/tls-peer.ts";

const orNoise = (bytes) =>
  fc.oneof({ weight: 5, arbitrary: damaged(bytes) }, fc.uint8Array({ maxLength: 200 }));
const offer = parsePriority(DEFAULT_PRIORITY);
const key = newKey();

Deno.test("TLS: a damaged stream proves the recorded key or none", () =>
  holds(orNoise(Uint8Array.fromHex(RECORDING.received)), async (bytes) => {
    const transport = { read: readerOf(bytes), write: () => Promise.resolve() };
    const peer = await resultOr(
      [TlsError, PeerGone],
      () => handshake(transport, offer, recordedEntropy()),
    );
    assert.equal(peer?.keyId ?? RECORDING.keyId, RECORDING.keyId);
  }));

Deno.test("TLS: damage under the encryption proves no key", () =>
  holds(
    fc.tuple(
      fc.constantFrom(...HONEST_FLIGHT),
      fc.nat(),
      fc.uint8Array({ maxLength: 4 }),
      fc.nat(4),
    ),
    async ([name, at, added, gone]) => {
      let changed;
      const spoil = (body) => {
        const spoilt = Uint8Array.from([...body].toSpliced(at % body.length, gone, ...added));
        changed = spoilt.toHex() !== body.toHex();
        return spoilt;
      };
      const [ours, theirs] = socketPair().map((socket) => new Link(socket, Infinity));
      const played = playPeer(theirs, { key, bodies: { [name]: spoil } });
      const peer = await resultOr([TlsError], () => handshake(ours, offer));
      ours.close();
      await played;
      assert.equal(peer?.keyId, changed ? undefined : key.id);
    },
    0.5,
  ));

Deno.test("TLS: a damaged key never has the ID of the real one", () =>
  holds(orNoise(key.spki), async (bytes) => {
    const parsed = await resultOr([TlsError], () => parseRawKey(bytes));
    assert.equal(parsed?.id === key.id, bytes.toHex() === key.spki.toHex());
  }));

const { n } = generateKeyPairSync("rsa", { modulusLength: 1024 }).publicKey.export({
  format: "jwk",
});
const modulus = Buffer.concat([Buffer.of(0), Buffer.from(n, "base64url")]);
const HOST_KEYS = [
  responderKey().line,
  responderKey("ed25519").line,
  `ssh-rsa ${strings("ssh-rsa", Buffer.of(1, 0, 1), modulus).toString("base64")}`,
];

/** All that a server sends in a key exchange, with a signature of the right form. */
function sshFlight(kex, line, certified) {
  const [{ type, blob }] = keysIn(line);
  const algorithm = type === "ssh-rsa" ? "rsa-sha2-256" : type;
  const suffix = certified ? "-cert-v01@openssh.com" : "";
  const fields = blob.subarray(4 + type.length);
  const shown = certified ? Buffer.concat([strings(type + suffix, "nonce"), fields]) : blob;
  const share = KEX_METHODS[kex].generate().publicValue;
  const value = kex.startsWith("mlkem") ? share.subarray(-1120) : share;
  const both = ["aes128-ctr", "hmac-sha1", "none", ""].flatMap((names) => [names, names]);
  return Buffer.concat([
    Buffer.from("Hello\r\nSSH-2.0-x\r\n"),
    packet(20, Buffer.alloc(16), strings(kex, algorithm + suffix, ...both), Buffer.alloc(5)),
    packet(31, strings(shown, value, strings(algorithm, forgedKey(line).sign()))),
  ]);
}

Deno.test("SSH: a damaged stream proves no key, however it is cut", () => {
  const keys = keysIn(HOST_KEYS.join("\n"));
  const flights = Object.keys(KEX_METHODS).flatMap((kex) =>
    HOST_KEYS.flatMap((line) => [false, true].map((certified) => sshFlight(kex, line, certified)))
  );
  const findingOf = (bytes, size) => {
    const exchange = new SshExchange(keys);
    for (let at = 0; at < bytes.length; at += size) {
      const result = exchange.feed(bytes.subarray(at, at + size));
      if (result !== undefined) return result.finding;
    }
  };
  // Undamaged, each gets as far as its signature.
  for (const flight of flights) assert.equal(findingOf(flight, 7), "false_signature");
  return holds(
    fc.tuple(fc.oneof(...flights.map(orNoise)), fc.constantFrom(1, 7, 4096)),
    ([bytes, size]) => assert.notEqual(findingOf(bytes, size), "proved"),
  );
});

Deno.test("SSH: damaged host keys give keys or warnings", () =>
  holds(orNoise(bytesOf(`@revoked a ${HOST_KEYS.join("\n[b]:23 ")}`)), (bytes) => {
    const text = Buffer.from(bytes).toString();
    const lines = parseHostKeys(text) ?? [];
    assert.deepEqual(keysIn(lines.join("\n")), keysIn(text));
    const doubts = [...hostKeyDoubts(text, 22)];
    assert.ok(lines.length > 0 || doubts.length > 0);
    assert.equal(certifiedKey(Buffer.from(bytes)), undefined);
  }));

Deno.test("INI: clients or a located error, which shows no secret", () => {
  const file = bytesOf(
    "[DEFAULT]\nx: %%(name)s\n[a]\nkey_id = 00\nchecker = %(x)s\nallow_from = ::1/9\ntimeout = 1h\nsecret =\n    Zm9vYmFyYmF6cXV4\n    Zm9vYmFyYmF6cXV4\n",
  );
  return holds(orNoise(file), (bytes) => {
    const said = [];
    try {
      clientsOf(parseIni(decodeText(bytes), "file"), [], (warning) => said.push(warning));
    } catch (error) {
      assert.ok(error instanceof UserError, error);
      said.push(error.message);
    }
    for (const message of said) {
      assert.match(message, /^file, line \d+[^\n]*$/);
      assert.doesNotMatch(message, /Zm9vYmFyYmF6cXV4/i);
    }
  });
});

Deno.test("durations: a number or an error", () =>
  holds(soup([..."PTYMWDHSsmhdw019 -+_.", "99999999999999999999"], 12), async (text) => {
    assert.ok(Number.isFinite(await resultOr([UserError], () => parseDuration(text)) ?? 0));
  }));

Deno.test("priority strings: a usable offer or an error", () =>
  holds(
    soup([
      ..."::+-!%@",
      ":+",
      ":-",
      "NORMAL",
      "NONE",
      "VERS-",
      "GROUP-",
      "SIGN-",
      "CTYPE-",
      "ALL",
      "AEAD",
      "__proto__",
    ], 8),
    async (text) => {
      const parsed = await resultOr([UserError], () => parsePriority(`NORMAL${text}`));
      assert.ok(
        Object.values(parsed ?? {}).every((list) => list.length > 0 && list.every(Boolean)),
      );
    },
  ));

Deno.test("input that is built to blow up is refused by a limit", () => {
  const read = (text) => clientsOf(parseIni({ text, lossy: false }, "file"), [], () => {});
  assert.throws(() => read(`[a]\nkey_id = 00\nsecret = ${"%(".repeat(1e6)}`), UserError);
  assert.throws(() => read(`[a]\nkey_id = 00\nsecret =\ntimeout = P${"1".repeat(1e6)}`), UserError);
  assert.equal(
    read(`[a]${" ".repeat(1e6)}x\nkey_id = 00\nsecret = QUI=${" ".repeat(1e6)}=${"\n".repeat(1e6)}`)
      .length,
    1,
  );
});
