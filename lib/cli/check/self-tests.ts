/** Tests of the executable itself, on the host that will run it. None touches a file or the network. */
import { deepStrictEqual, ok, rejects, throws } from "node:assert/strict";
import { createPrivateKey, createPublicKey, createSecretKey } from "node:crypto";
import { newId, subjectOf } from "../../clients/lock-table.ts";
import { firstRecord } from "../../clients/record.ts";
import type { ClientConfig } from "../../clients/settings.ts";
import { clientsOf } from "../../config/clients-conf.ts";
import { decodeText } from "../../config/decode.ts";
import { parseIni } from "../../config/ini.ts";
import { DEFAULT_PRIORITY } from "../../config/server-conf.ts";
import { decodeState } from "../../state/decode.ts";
import { encodeSnapshot } from "../../state/encode.ts";
import { merge } from "../../state/merge.ts";
import { savedOf, tableOf } from "../../state/saved.ts";
import { TlsError } from "../../tls/alert.ts";
import type { Transport } from "../../tls/channel.ts";
import { x25519Share } from "../../tls/groups.ts";
import { type Entropy, handshake } from "../../tls/handshake.ts";
import { parsePriority } from "../../tls/priority.ts";
import { CONTENT, decodeFrame, type Frame, RecordCipher } from "../../tls/record.ts";
import { SUITES } from "../../tls/suites.ts";
import { KNOWN_ANSWERS, RECORDING } from "./vectors.ts";

type SelfTest = { readonly name: string; run(): void | Promise<void> };

const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);

function withBitFlipped(bytes: Uint8Array, at: number): Uint8Array {
  return bytes.with(at, bytes.at(at)! ^ 1);
}

const cipherTests: SelfTest[] = SUITES.map((suite) => ({
  name: `${suite.name} gives its known answer, and refuses a tampered record`,
  run(): void {
    const secret = { salt: bytesOf("salt"), input: createSecretKey(bytesOf("input")) };
    const cipher = (): RecordCipher => new RecordCipher(suite, secret);
    const frame = (record: Uint8Array): Frame => (decodeFrame(record) as { value: Frame }).value;
    const content = { type: CONTENT.data, bytes: bytesOf("known answer") };
    const record = Uint8Array.fromHex(KNOWN_ANSWERS[suite.name]!);
    deepStrictEqual(cipher().seal(content), record);
    deepStrictEqual(cipher().open(frame(record)), content);
    throws(() => cipher().open(frame(withBitFlipped(record, -1))), TlsError);
  },
}));

/** The values that make a handshake repeatable, and so worthless for anything but a test. */
export function recordedEntropy(): Entropy {
  const key = `302e020100300506032b656e04220420${"42".repeat(32)}`; // PKCS #8, RFC 8410 §7.
  const privateKey = createPrivateKey({ key, encoding: "hex", type: "pkcs8", format: "der" });
  return {
    random: (length) => new Uint8Array(length).fill(0x42),
    keyShare: () => x25519Share({ privateKey, publicKey: createPublicKey(privateKey) }),
  };
}

/** Reads `stream` as if from a peer, at most `size` bytes at a time. */
export function readerOf(stream: Uint8Array, size: number = Infinity): Transport["read"] {
  let at = 0;
  return (buffer) => {
    const part = stream.subarray(at, at += Math.min(size, buffer.length));
    buffer.set(part);
    return Promise.resolve(part.length || null);
  };
}

async function replay(received: Uint8Array): Promise<{ keyId: string; sent: string }> {
  let sent = "";
  const transport: Transport = {
    read: readerOf(received),
    write: (bytes) => Promise.resolve(void (sent += bytes.toHex())),
  };
  const peer = await handshake(transport, parsePriority(DEFAULT_PRIORITY), recordedEntropy());
  await peer.finish(bytesOf(RECORDING.secret));
  return { keyId: peer.keyId, sent };
}

function sampleClient(): ClientConfig {
  const file =
    "[DEFAULT]\r\ndomain: example\r\n[a]\r\nHost = a.%(domain)s\r\ntimeout = 1h 30m\r\n" +
    "interval = PT1M\r\nfingerprint = 00\r\nsecret =\r\n  c2Vj\r\n  cmV0";
  return clientsOf(parseIni(decodeText(bytesOf(file)), "sample"), [], () => {})[0]!;
}

export const SELF_TESTS: readonly SelfTest[] = [
  ...cipherTests,
  {
    name: "a recorded handshake with Debian's client replays, and a tampered one fails",
    async run(): Promise<void> {
      const received = Uint8Array.fromHex(RECORDING.received);
      deepStrictEqual(await replay(received), { keyId: RECORDING.keyId, sent: RECORDING.sent });
      await rejects(replay(withBitFlipped(received, -20)), TlsError);
    },
  },
  {
    name: "the config reader reads a sample, and refuses a bad one",
    run(): void {
      const { settings: { host, timeout, interval }, secret } = sampleClient();
      deepStrictEqual([host, timeout, interval, secret], [
        "a.example",
        5_400_000,
        60_000,
        bytesOf("secret"),
      ]);
      throws(
        () => parseIni(decodeText(bytesOf("[a]\nhost = a\nhost = b")), "sample"),
        /given twice/,
      );
    },
  },
  {
    name: "a lock-out and a run-time secret survive a round trip through the state",
    run(): void {
      const config = sampleClient();
      const secret = bytesOf("another");
      const clients = [savedOf({ config, record: { ...firstRecord(config.settings, 1), secret } })];
      const lock = { id: newId(), name: config.name, cause: "operator", since: 2 } as const;
      const records = [{ subject: subjectOf(config), locks: [lock] }];
      const file = [...encodeSnapshot({ savedAt: 3, clients, records, clocks: [] })].join("");
      const saved = decodeState(() => [file]);
      const fleet = { clients: [config], hasMainFile: true, skipped: [] };
      const moment = { now: 4, savedAt: 3, restart: true };
      const { record } = merge(fleet, saved, tableOf(saved), moment, {}).clients[0]!;
      deepStrictEqual(record.standing, { state: "locked", lock, checks: undefined });
      deepStrictEqual(Uint8Array.from(record.secret!), secret);
      ok(!file.includes(secret.toBase64()));
    },
  },
];
