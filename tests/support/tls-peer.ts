/** A booting machine's side of TLS that can be told to misbehave at any step. */
import { constants, createHash, generateKeyPairSync, sign } from "node:crypto";
import { Link } from "../../lib/net/link.ts";
import { Channel } from "../../lib/tls/channel.ts";
import { ByteReader, concat, number, vector } from "../../lib/tls/codec.ts";
import { GROUPS, sharedSecret } from "../../lib/tls/groups.ts";
import * as schedule from "../../lib/tls/key-schedule.ts";
import { encodeMessage } from "../../lib/tls/messages.ts";
import { CONTENT, decodeFrame, plainRecord, RecordCipher } from "../../lib/tls/record.ts";
import { SCHEMES } from "../../lib/tls/schemes.ts";
import { SUITES } from "../../lib/tls/suites.ts";

export const bytesOf = (text) => new TextEncoder().encode(text);
export const extension = (type, ...body) => concat(number(2, type), vector(2, ...body));
const RETRY_RANDOM = createHash("sha256").update("HelloRetryRequest").digest();

export function newKey(type = "ed25519", options = undefined, scheme = "EDDSA-ED25519") {
  const { publicKey, privateKey } = generateKeyPairSync(type, options);
  const spki = publicKey.export({ type: "spki", format: "der" });
  const id = createHash("sha256").update(spki).digest("hex").toUpperCase();
  return { spki, privateKey, id, scheme: SCHEMES.find(({ name }) => name === scheme) };
}

function signature({ privateKey: key, scheme }, content) {
  if (!scheme.hashBits) return sign(null, content, key);
  const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: scheme.hashBits / 8 };
  return sign(`sha${scheme.hashBits}`, content, { key, ...(scheme.keyKind === "RSA" ? pss : {}) });
}

function parseClientHello(body) {
  return ByteReader.whole(body, "ClientHello", (hello) => {
    hello.take(34);
    const sessionId = hello.vector(1);
    hello.vector(2);
    hello.vector(1);
    const extensions = new Map();
    hello.within(2, (list) => {
      while (!list.atEnd) extensions.set(list.number(2), list.vector(2));
    });
    const share = extensions.get(51);
    const group = GROUPS.find(({ id }) => id === (share[2] << 8 | share[3]));
    return {
      sessionId,
      group,
      publicValue: share.subarray(6, 6 + share[5]),
      cookie: extensions.get(44),
    };
  });
}

function serverHello(fields) {
  const { legacyVersion = 0x0303, version = 0x0304, compression = 0, extra = [] } = fields;
  return encodeMessage(
    "ServerHello",
    number(2, legacyVersion),
    fields.random ?? new Uint8Array(32).fill(7),
    vector(1, fields.sessionId),
    number(2, fields.suiteId),
    number(1, compression),
    vector(
      2,
      ...(version ? [extension(43, number(2, version))] : []),
      ...fields.keyShare,
      ...extra,
    ),
  );
}

export const HONEST_FLIGHT = [
  "EncryptedExtensions",
  "Certificate",
  "CertificateVerify",
  "Finished",
];

/**
 * Plays the TLS server over `transport`, and reports all that the other side then sent.
 *
 * `script` may hold: `key`, the key shown; `signer`, the key that signs; `suite`; `retries`, the
 * fields of each HelloRetryRequest; `hello`, fields of the ServerHello; `share`, which alters the
 * key share; `flight`, the names of the encrypted messages; `bodies`, functions that alter them;
 * `wire`, which turns the messages into bytes; `afterwards`, called once those are sent; and
 * `leaves`, to go at the first alert and not wait for the other side to hang up.
 */
export async function playPeer(transport, script) {
  const { key, signer = key, suite = SUITES[0], flight = HONEST_FLIGHT, bodies = {} } = script;
  const outcome = { data: new Uint8Array(), alerts: [], finished: false, hellos: [], records: [] };
  const channel = new Channel(transport);
  const transcript = [];
  const hash = () => schedule.transcriptHash(suite, transcript);
  const handshakeRecord = (bytes) => plainRecord({ type: CONTENT.handshake, bytes });
  const receiveHello = async () => {
    const { body, encoded } = await channel.nextMessage();
    transcript.push(encoded);
    outcome.hellos.push(parseClientHello(body));
    return outcome.hellos.at(-1);
  };

  let hello;
  try {
    hello = await receiveHello();
    for (const { groupId, ...fields } of script.retries ?? []) {
      const keyShare = groupId ? [extension(51, number(2, groupId))] : [];
      const common = { random: RETRY_RANDOM, sessionId: hello.sessionId, suiteId: suite.id };
      transcript.splice(0, Infinity, encodeMessage("MessageHash", hash()));
      transcript.push(serverHello({ ...common, keyShare, ...fields }));
      await transport.write(handshakeRecord(transcript.at(-1)));
      hello = await receiveHello();
    }
  } catch (error) {
    return { ...outcome, error };
  }

  const share = hello.group.generate();
  const shown = script.share?.(share.publicValue) ?? share.publicValue;
  const keyShare = [extension(51, number(2, script.groupId ?? hello.group.id), vector(2, shown))];
  const greeting = serverHello({
    sessionId: hello.sessionId,
    suiteId: suite.id,
    keyShare,
    ...script.hello,
  });
  transcript.push(greeting);
  const secret = schedule.handshakeSecret(suite, sharedSecret(share, hello.publicValue));
  const early = schedule.trafficSecrets(suite, secret, "hs", hash());

  const honest = {
    EncryptedExtensions: () => vector(2, extension(20, number(1, 2))),
    CertificateRequest: () =>
      concat(vector(1), vector(2, extension(13, vector(2, number(2, 0x0807))))),
    Certificate: () => concat(vector(1), vector(3, vector(3, key.spki), vector(2))),
    CertificateVerify() {
      const context = script.context ?? "TLS 1.3, server CertificateVerify";
      const content = concat(bytesOf(`${" ".repeat(64)}${context}\0`), hash());
      return concat(
        number(2, script.schemeId ?? signer.scheme.id),
        vector(2, signature(signer, content)),
      );
    },
    Finished: () => schedule.finishedMac(suite, early.server, hash()),
    NewSessionTicket: () => new Uint8Array(14),
  };
  const messages = flight.map((name) => {
    const body = honest[name]();
    transcript.push(encodeMessage(name, bodies[name]?.(body) ?? body));
    return transcript.at(-1);
  });
  const late = schedule.trafficSecrets(suite, schedule.masterSecret(suite, secret), "ap", hash());
  const sealer = new RecordCipher(suite, early.server);
  const seal = (bytes, type = CONTENT.handshake) => sealer.seal({ type, bytes });
  const wire = script.wire?.({ greeting, messages, plain: handshakeRecord, seal }) ??
    [handshakeRecord(greeting), ...messages.map((message) => seal(message))];

  let opener = new RecordCipher(suite, early.client);
  let buffer = new Uint8Array();
  try {
    await transport.write(concat(...wire));
    await script.afterwards?.(new RecordCipher(suite, late.server));
    const more = new Uint8Array(4096);
    for (let count; (count = await transport.read(more));) {
      buffer = concat(buffer, more.subarray(0, count));
      for (let frame; (frame = decodeFrame(buffer)) !== "incomplete";) {
        buffer = buffer.subarray(frame.used);
        outcome.records.push(frame.value);
        const { type, bytes } = frame.value.type === CONTENT.data
          ? opener.open(frame.value)
          : frame.value;
        if (type === CONTENT.data) outcome.data = concat(outcome.data, bytes);
        if (type === CONTENT.alert) outcome.alerts.push(bytes[1]);
        if (type === CONTENT.alert && script.leaves) return outcome;
        if (type !== CONTENT.handshake) continue;
        if (bytes[0] === 20) {
          const expected = schedule.finishedMac(suite, early.client, hash());
          outcome.finished = bytes.subarray(4).toHex() === expected.toHex();
          opener = new RecordCipher(suite, late.client);
        }
        transcript.push(bytes);
      }
    }
  } catch (error) {
    outcome.error = error;
  }
  return outcome;
}

/** Two connected ends that pass for TCP sockets. `cut` splits what the second end writes. */
export function socketPair({ address = "192.0.2.9", cut = (bytes) => [bytes] } = {}) {
  const streams = [0, 1].map(() => ({ chunks: [], ended: false, wake: () => {} }));
  const end = (stream) => Object.assign(stream, { ended: true }).wake();
  const side = (incoming, outgoing, split) => ({
    remoteAddr: { hostname: address },
    localAddr: { hostname: "::1" },
    async read(buffer) {
      while (incoming.chunks.length === 0) {
        if (incoming.ended) return null;
        await new Promise((resolve) => {
          const earlier = incoming.wake;
          incoming.wake = () => resolve(earlier());
        });
      }
      const chunk = incoming.chunks.shift();
      if (chunk.length > buffer.length) incoming.chunks.unshift(chunk.subarray(buffer.length));
      buffer.set(chunk.subarray(0, buffer.length));
      return Math.min(chunk.length, buffer.length);
    },
    write(bytes) {
      outgoing.chunks.push(...split(Uint8Array.from(bytes)).filter(({ length }) => length > 0));
      outgoing.wake();
      outgoing.wake = () => {};
      return Promise.resolve(bytes.length);
    },
    closeWrite: () => Promise.resolve(end(outgoing)),
    close: () => streams.forEach(end),
    setNoDelay() {},
    setKeepAlive() {},
  });
  return [side(streams[0], streams[1], (bytes) => [bytes]), side(streams[1], streams[0], cut)];
}

/** Speaks the whole Mandos protocol over `socket`, and closes it. */
export async function visit(socket, script) {
  const link = new Link(socket, Infinity);
  try {
    await link.write(bytesOf(script.line ?? "1\r\n"));
    const outcome = await playPeer(link, script);
    return { ...outcome, text: new TextDecoder().decode(outcome.data) };
  } finally {
    link.close();
  }
}

/** What a server on `port` gives the holder of `key`, as text. Python's waits for us to hang up. */
export async function fetchSecret(port, key, hostname = "::1") {
  return (await visit(await Deno.connect({ hostname, port }), { key, leaves: true })).text;
}

/** A clients.conf section whose secret is "secret of NAME". */
export function sectionFor(name, key, options = "") {
  const secret = bytesOf(`secret of ${name}`).toBase64();
  return `[${name}]\nkey_id = ${key.id}\nfingerprint = 00\nsecret = ${secret}\n` +
    `${/^checker/m.test(options) ? "" : "checker = true\n"}${options}\n`;
}
