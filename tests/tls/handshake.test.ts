import assert from "node:assert/strict";
import { ALERTS } from "../../lib/tls/alert.ts";
import { concat, number, vector } from "../../lib/tls/codec.ts";
import { CONTENT, plainRecord } from "../../lib/tls/record.ts";
import { SUITES } from "../../lib/tls/suites.ts";
import { DRIPPED_HELLO } from "../support/bad-keys.ts";
import { extension, HONEST_FLIGHT, newKey, visit } from "../support/tls-peer.ts";
import { configOf, servingWorld } from "../support/world.ts";

const key = newKey();
const thief = newKey();
const p256 = newKey("ec", { namedCurve: "P-256" }, "ECDSA-SECP256R1-SHA256");
const rsa = newKey("rsa", { modulusLength: 2048 }, "RSA-PSS-RSAE-SHA256");
const server = (options, extra) =>
  servingWorld(
    [key, p256, rsa].map(({ id }, at) => configOf("abc"[at], { keyId: id, ...extra })),
    options,
  );

const flip = (bytes, at = -1) => Uint8Array.from(bytes).with(at, bytes.at(at) ^ 1);
const trailing = (body) => concat(body, number(1, 0));
const without = (name) => HONEST_FLIGHT.filter((other) => other !== name);
const P256 = 0x17;
const COOKIE = extension(44, vector(2, Uint8Array.of(1, 2, 3)));
const CHANGE_CIPHER_SPEC = plainRecord({ type: CONTENT.changeCipherSpec, bytes: Uint8Array.of(1) });

const HONEST = {
  ...Object.fromEntries(SUITES.map((suite) => [suite.name, { suite }])),
  "a retry for another group": { retries: [{ groupId: P256 }] },
  "a retry with a cookie alone": { retries: [{ extra: [COOKIE] }] },
  "a request for our certificate": { flight: HONEST_FLIGHT.toSpliced(1, 0, "CertificateRequest") },
  "a version line with more fields": { line: "1 later\n" },
  "its whole flight in one record": {
    wire: (
      { greeting, messages, plain, seal },
    ) => [plain(greeting), CHANGE_CIPHER_SPEC, seal(concat(...messages))],
  },
  "one byte to a record": {
    wire: ({ greeting, messages, plain, seal }) => [
      ...[...greeting].map((byte) => plain(Uint8Array.of(byte))),
      ...[...concat(...messages)].map((byte) => seal(Uint8Array.of(byte))),
    ],
  },
  "padded records": {
    wire: ({ greeting, messages, plain, seal }) => [
      plain(greeting),
      ...messages.map((message) => seal(concat(message, Uint8Array.of(22, 0, 0)), 0)),
    ],
  },
};

for (const [name, script] of Object.entries(HONEST)) {
  Deno.test(`an honest peer is served: ${name}`, async () => {
    const { text, finished, alerts } = await server().tryUnlock({ key, ...script });
    assert.deepEqual({ text, finished, alerts }, {
      text: "secret of a",
      finished: true,
      alerts: [0],
    });
  });
}

Deno.test("each key gets its own secret", async () => {
  const { tryUnlock } = server();
  assert.equal((await tryUnlock({ key: p256 })).text, "secret of b");
  assert.equal((await tryUnlock({ key: rsa })).text, "secret of c");
});

Deno.test("a cookie is echoed, and no two handshakes share a key", async () => {
  const { tryUnlock } = server();
  const { hellos } = await tryUnlock({ key, retries: [{ extra: [COOKIE] }] });
  assert.equal(hellos[1].cookie.toHex(), "0003010203");
  assert.notDeepEqual((await tryUnlock({ key })).hellos[0].publicValue, hellos[0].publicValue);
});

Deno.test("the stream may be cut at every byte", async () => {
  const { tryUnlock } = server();
  let longest = 1;
  for (let at = 1; at <= longest; at++) {
    const cut = (bytes) => {
      longest = Math.max(longest, bytes.length);
      return [bytes.subarray(0, at), bytes.subarray(at)];
    };
    assert.equal((await tryUnlock({ key }, { cut })).text, "secret of a", `cut at ${at}`);
  }
  assert.ok(longest > 300);
  const cut = (bytes) => [...bytes].map((byte) => Uint8Array.of(byte));
  assert.equal((await tryUnlock({ key }, { cut })).text, "secret of a");
});

Deno.test("a stream that ends at any byte gets nothing", async () => {
  const { connect, of } = server();
  for (let at = 0, whole = 1; at < whole; at++) {
    const { socket, served } = connect();
    const wire = ({ greeting, messages, plain, seal }) => {
      const bytes = concat(plain(greeting), ...messages.map((message) => seal(message)));
      whole = bytes.length;
      return [bytes.subarray(0, at)];
    };
    assert.equal((await visit(socket, { key, wire, afterwards: socket.closeWrite })).text, "");
    await served;
  }
  assert.equal(of("proved").length, 0);
});

Deno.test("a secret spans records, within the peer's limit", async () => {
  const secret = Uint8Array.from({ length: 40_000 }, (_, at) => at % 251);
  assert.deepEqual((await server({}, { secret }).tryUnlock({ key })).data, secret);
  const bodies = {
    EncryptedExtensions: () =>
      vector(2, extension(20, number(1, 2)), extension(28, number(2, 512))),
  };
  const { data, records } = await server({}, { secret }).tryUnlock({ key, bodies });
  assert.deepEqual(data, secret);
  assert.equal(Math.max(...records.map(({ bytes }) => bytes.length)), 512 + 16);
});

const certificate = (...entries) => ({
  Certificate: () => concat(vector(1), vector(3, ...entries)),
});
const entry = (bytes, ...extensions) => concat(vector(3, bytes), vector(2, ...extensions));
const X509 = Uint8Array.fromHex("300e3003020101300406022a03030100");
const flight = (change) => ({
  wire: (
    { greeting, messages, plain, seal },
  ) => [plain(greeting), ...change(messages, seal, plain)],
});

/** What the peer does, and what the server must say of it. */
const MISBEHAVIOUR = {
  "the right public key with the wrong private key": [{ signer: thief }, /does not prove/],
  "the same with ECDSA": [{
    key: p256,
    signer: newKey("ec", { namedCurve: "P-256" }, p256.scheme.name),
  }, /does not prove/],
  "the same with RSA": [{
    key: rsa,
    signer: newKey("rsa", { modulusLength: 2048 }, rsa.scheme.name),
  }, /does not prove/],
  "no CertificateVerify": [{ flight: without("CertificateVerify") }, /expected CertificateVerify/],
  "a flipped signature": [{ bodies: { CertificateVerify: flip } }, /does not prove/],
  "an empty signature": [{
    bodies: { CertificateVerify: () => concat(number(2, 0x0807), vector(2)) },
  }, /does not prove/],
  "a signature made as a client": [
    { context: "TLS 1.3, client CertificateVerify" },
    /does not prove/,
  ],
  "PKCS #1 as the scheme": [{ key: rsa, schemeId: 0x0401 }, /did not offer/],
  "a scheme that the priority forbids": [{}, /did not offer/, "NORMAL:-SIGN-EdDSA-Ed25519"],
  "a scheme for another kind of key": [{ schemeId: 0x0403 }, /does not fit/],
  "a scheme for another curve": [{
    key: p256,
    signer: { ...p256, scheme: { id: 0x0503, hashBits: 384 } },
  }, /does not fit/],
  "the PSS scheme with an RSA key": [{ key: rsa, schemeId: 0x0809 }, /does not fit/],
  "a wrong Finished": [{ bodies: { Finished: flip } }, /Finished is wrong/],
  "an empty Finished": [{ bodies: { Finished: () => new Uint8Array() } }, /Finished is wrong/],
  "no EncryptedExtensions": [
    { flight: without("EncryptedExtensions") },
    /expected EncryptedExtensions/,
  ],
  "no Certificate": [
    { flight: without("Certificate") },
    /expected CertificateRequest or Certificate/,
  ],
  "straight to Finished": [{ flight: ["EncryptedExtensions", "Finished"] }, /expected/],
  "a ticket in place of Finished": [
    { flight: HONEST_FLIGHT.with(3, "NewSessionTicket") },
    /expected Finished/,
  ],
  ...Object.fromEntries(
    HONEST_FLIGHT.slice(0, 3).flatMap((name, at) => [
      [`${name} twice`, [{ flight: HONEST_FLIGHT.toSpliced(at, 0, name) }, /expected/]],
      [`${name} too late`, [
        { flight: HONEST_FLIGHT.toSpliced(at, 2, HONEST_FLIGHT[at + 1], name) },
        /expected/,
      ]],
    ]),
  ),
  ...Object.fromEntries(HONEST_FLIGHT.flatMap((name, at) => [
    [`${name} with a trailing byte`, [
      { bodies: { [name]: trailing } },
      /trailing|Finished is wrong/,
    ]],
    [`${name} unencrypted`, [
      flight((all, seal, plain) => all.map((one, i) => i === at ? plain(one) : seal(one))),
      /must be encrypted/,
    ]],
    [`a flipped tag on ${name}`, [
      flight((all, seal) => all.map((one, i) => i === at ? flip(seal(one)) : seal(one))),
      /failed authentication/,
    ]],
  ])),
  "a message in the ServerHello's record": [
    {
      wire: (
        { greeting, messages, plain, seal },
      ) => [plain(concat(greeting, messages[0])), ...messages.slice(1).map((one) => seal(one))],
    },
    /straddles/,
  ],
  "a message half before the keys": [
    {
      wire: (
        { greeting, messages, plain, seal },
      ) => [
        plain(concat(greeting, messages[0].subarray(0, 2))),
        seal(concat(...messages).subarray(2)),
      ],
    },
    /straddles/,
  ],
  "more handshake in Finished's record": [
    flight((all, seal) => [seal(concat(...all, all[3]))]),
    /straddles/,
  ],
  "a replayed record": [
    flight((all, seal) => Array(2).fill(seal(all[0]))),
    /failed authentication/,
  ],
  "application data in the handshake": [
    flight((all, seal) => [seal(all[0], CONTENT.data)]),
    /no part of the handshake/,
  ],
  "an empty handshake record": [
    flight((_, seal) => [seal(new Uint8Array())]),
    /no part of the handshake/,
  ],
  "a record of padding alone": [
    flight((_, seal) => [seal(new Uint8Array(4), 0)]),
    /no content type/,
  ],
  "an oversized record": [flight((_, seal) => [seal(new Uint8Array(2 ** 14 + 300))]), /too large/],
  "an oversized plaintext": [flight((_, seal) => [seal(new Uint8Array(2 ** 14 + 1))]), /too large/],
  "an oversized message": [
    flight((_, seal) => [seal(Uint8Array.of(8, 255, 255, 255))]),
    /too large/,
  ],
  "endless ChangeCipherSpec": [
    flight(() => Array(5000).fill(CHANGE_CIPHER_SPEC)),
    /more than 24576 bytes/,
  ],
  "an alert": [
    flight((_, seal) => [seal(Uint8Array.of(2, 40), CONTENT.alert)]),
    /handshake_failure/,
  ],
  "X.509 by silence": [{ bodies: { EncryptedExtensions: () => vector(2) } }, /raw public key/],
  "X.509 by choice": [{
    bodies: { EncryptedExtensions: () => vector(2, extension(20, number(1, 0))) },
  }, /raw public key/],
  "X.509 in place of the key": [{ bodies: certificate(entry(X509)) }, /is a certificate/],
  "an empty certificate list": [{ bodies: certificate() }, /showed no key/],
  "an empty key": [{ bodies: certificate(entry(new Uint8Array())) }, /showed no key/],
  "its own key and then the victim's": [{
    signer: thief,
    bodies: certificate(entry(thief.spki), entry(key.spki)),
  }, /trailing/],
  "two keys in one entry": [{
    signer: thief,
    bodies: certificate(entry(concat(thief.spki, key.spki))),
  }, /malformed/],
  "an extension on the key": [
    { bodies: certificate(entry(key.spki, extension(5))) },
    /not asked for/,
  ],
  "an extension that was not offered": [
    { hello: { extra: [extension(41, number(2, 0))] } },
    /not asked for/,
  ],
  "a repeated extension": [{ hello: { extra: [extension(43, number(2, 0x0304))] } }, /repeated/],
  "TLS 1.2": [{ hello: { version: 0 } }, /TLS 1.3/],
  "TLS 1.2 in supported_versions": [{ hello: { version: 0x0303 } }, /TLS 1.3/],
  "compression": [{ hello: { compression: 1 } }, /compression/],
  "another session ID": [{ hello: { sessionId: new Uint8Array(32) } }, /session ID/],
  "a suite that was not offered": [{}, /suite that we did not offer/, "NORMAL:-AES-256-GCM"],
  "no key share": [{ hello: { keyShare: [] } }, /no key share/],
  "a share in another group": [{ groupId: P256 }, /another group/],
  "a second HelloRetryRequest": [
    { retries: [{ groupId: P256 }, { groupId: 0x18 }] },
    /second HelloRetryRequest/,
  ],
  "a retry for the same group": [{ retries: [{ groupId: 0x1d }] }, /no other group/],
  "a retry for a foreign group": [{ retries: [{ groupId: 0x19 }] }, /no other group/],
  "a retry that asks for nothing": [{ retries: [{}] }, /no other group/],
  "another suite after a retry": [
    { retries: [{ groupId: P256 }], hello: { suiteId: 0x1301 } },
    /changed suite/,
  ],
  "an all-zero share": [{ share: () => new Uint8Array(32) }, /not a valid X25519/],
  "a share of small order": [{ share: () => new Uint8Array(32).with(0, 1) }, /not a valid X25519/],
  "a short share": [{ share: (value) => value.subarray(1) }, /not a valid X25519/],
  "an off-curve P-256 share": [
    { retries: [{ groupId: P256 }], share: flip },
    /not a valid SECP256R1/,
  ],
  "an off-curve P-384 share": [
    { retries: [{ groupId: 0x18 }], share: flip },
    /not a valid SECP384R1/,
  ],
  "an all-zero P-256 share": [{
    retries: [{ groupId: P256 }],
    share: () => new Uint8Array(65).with(0, 4),
  }, /not a valid/],
  "protocol version 2": [{ line: "2\r\n" }, /"2"/],
  "protocol version 10": [{ line: "10\r\n" }, /"10"/],
  "an endless version line": [{ line: "1".repeat(2000) }, /no line end/],
};

for (const [name, [script, reason, priority]] of Object.entries(MISBEHAVIOUR)) {
  Deno.test(`no secret for a peer that sends ${name}`, async () => {
    const { tryUnlock, of } = server({ priority });
    const { data, finished, records } = await tryUnlock({ key, ...script });
    assert.deepEqual([data.length, finished, of("proved"), of("unlocked")], [0, false, [], []]);
    // Even under a key that the peer lacks, nothing larger than an alert has left.
    assert.ok(records.every(({ bytes }) => bytes.length <= 2 + 1 + 16));
    assert.match(of("failed")[0].reason, reason);
  });
}

const request = (...extensions) => ({
  flight: HONEST_FLIGHT.toSpliced(1, 0, "CertificateRequest"),
  bodies: { CertificateRequest: () => concat(vector(1), vector(2, ...extensions)) },
});
const encrypted = (other) => ({
  bodies: { EncryptedExtensions: () => vector(2, extension(20, number(1, 2)), other) },
});
const SCHEME_LIST = extension(13, vector(2, [8, 7]));

/** What the peer sends, and the alert that RFC 8446 prescribes for it. */
const PRESCRIBED = {
  "an empty cookie": [{ retries: [{ extra: [extension(44, vector(2))] }] }, "decode_error"],
  "an empty share": [{ share: () => new Uint8Array() }, "decode_error"],
  "an odd group list": [encrypted(extension(10, vector(2, [0, 29, 0]))), "decode_error"],
  "an empty group list": [encrypted(extension(10, vector(2))), "decode_error"],
  "a request without schemes": [request(extension(999)), "missing_extension"],
  "a request with no extension": [request(), "missing_extension"],
  "an odd scheme list": [request(extension(13, vector(2, [8]))), "decode_error"],
  "an empty scheme list": [request(extension(13, vector(2))), "decode_error"],
  "a cookie in a request": [request(SCHEME_LIST, COOKIE), "illegal_parameter"],
  "a cookie in EncryptedExtensions": [encrypted(COOKIE), "illegal_parameter"],
  "an unknown extension there": [encrypted(extension(999)), "unsupported_extension"],
  "TLS 1.2 in supported_versions": [{ hello: { version: 0x0303 } }, "illegal_parameter"],
  "an unknown extension in a request": [request(SCHEME_LIST, extension(999)), "close_notify"],
};

for (const [name, [script, alert]] of Object.entries(PRESCRIBED)) {
  Deno.test(`${name} gets ${alert}`, async () => {
    const { tryUnlock } = server();
    const { text, alerts, error } = await tryUnlock({ key, ...script });
    assert.equal(text !== "", alert === "close_notify");
    // In place of a second ClientHello, the alert ends the peer's own handshake.
    if (script.retries) assert.match(error.message, new RegExp(alert));
    else assert.deepEqual(alerts, [ALERTS[alert]]);
  });
}

Deno.test("a ChangeCipherSpec after Finished ends the wait for approval", async () => {
  const { tryUnlock, of } = server({}, { approvalDelay: 60_000 });
  const script = flight((all, seal) => [...all.map((one) => seal(one)), CHANGE_CIPHER_SPEC]);
  const { text, finished, alerts } = await tryUnlock({ key, ...script });
  assert.deepEqual([text, finished, alerts], ["", true, [ALERTS.unexpected_message]]);
  assert.equal(of("unlocked").length, 0);
});

Deno.test("a message that comes one byte to a record is not copied for each of them", async () => {
  const { tryUnlock, of } = server();
  const { set } = Uint8Array.prototype;
  let copied = 0;
  Uint8Array.prototype.set = function (source, at) {
    copied += source.length;
    set.call(this, source, at);
  };
  await tryUnlock({ key, ...DRIPPED_HELLO }).finally(() => delete Uint8Array.prototype.set);
  assert.match(of("failed")[0].reason, /extension 999/);
  assert.ok(copied > 14_700 && copied < 20 * 14_700, `${copied} bytes were copied`);
});
