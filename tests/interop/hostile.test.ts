/**
 * Damaged keys, shares and signatures, against the runtime that the executable really holds: a
 * panic in its native code cannot be caught. Every damaged key is enrolled, so that it gets far.
 */
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { GROUPS } from "../../lib/tls/groups.ts";
import { SCHEMES } from "../../lib/tls/schemes.ts";
import { der, FALSE_RSA, integer, showing, SPARE_BIT } from "../support/bad-keys.ts";
import { stopCleanly } from "../support/control.ts";
import { COSTLY_PACKETS, SMALL_QUERY, startFlood } from "../support/dns.ts";
import { machine } from "../support/machine.ts";
import { linkLocal, neighbour, on } from "../support/network.ts";
import { Process } from "../support/process.ts";
import { damaged, sample } from "../support/property.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor, visit } from "../support/tls-peer.ts";

/** For each key type or group. */
const RUNS = Math.ceil(Number(Deno.env.get("MANDOS_FUZZ_RUNS") ?? 6000) / 100);
const KEYS = [
  newKey(),
  newKey("ed448", undefined, "EDDSA-ED448"),
  newKey("ec", { namedCurve: "P-256" }, "ECDSA-SECP256R1-SHA256"),
  newKey("ec", { namedCurve: "P-384" }, "ECDSA-SECP384R1-SHA384"),
  newKey("ec", { namedCurve: "P-521" }, "ECDSA-SECP521R1-SHA512"),
  newKey("rsa", { modulusLength: 2048 }, "RSA-PSS-RSAE-SHA256"),
];
const [honest] = KEYS;

/** Damage that may move things, damage that leaves every length right, and runs of one byte. */
const spoilt = (bytes) =>
  fc.oneof(
    damaged(Uint8Array.from(bytes)),
    fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)).map(([at, byte]) =>
      Uint8Array.from(bytes).with(at, byte)
    ),
    fc.tuple(fc.nat(bytes.length - 1), fc.constantFrom(0, 0xff)).map(([at, byte]) =>
      Uint8Array.from(bytes).fill(byte, at)
    ),
  );

/** It has the form of a signature by that key. */
function plausible({ scheme: { keyKind } }) {
  const half = integer(2n ** BigInt(Number(keyKind.match(/^P-(\d+)/)?.[1] ?? 2) - 2) + 5n);
  const length = { Ed25519: 64, Ed448: 114, RSA: 256, "RSA-PSS": 1024 }[keyKind];
  return length ? new Uint8Array(length).fill(3, 0, -1) : der(0x30, half, half);
}

/** `RUNS` scripts for each of `subjects`, from what `script` makes of its spoilt `bytesOf`. */
async function spoiling(subjects, bytesOf, script) {
  const scripts = [];
  for (const subject of subjects) {
    for (const bytes of await sample(spoilt(bytesOf(subject)), RUNS)) {
      scripts.push(script(subject, bytes));
    }
  }
  return scripts;
}

async function assertSurvives(scripts) {
  const keys = new Map([honest, ...scripts.map(({ key }) => key)].map((key) => [key.id, key]));
  const sections = [...keys.values()].map((key, at) =>
    sectionFor(`c${at}`, key, at === 0 ? "" : "enabled = false")
  );
  const place = site({ clients: sections.join("") });
  await using server = await place.start();
  for (const script of scripts) {
    const socket = await Deno.connect({ hostname: "::1", port: place.port });
    const { finished, records, error } = await visit(socket, script);
    const what = `${script.key.spki.toHex()} ${error}\n${server.output.slice(-1000)}`;
    assert.ok(!finished && records.at(-1)?.bytes.length <= 19, `no alert for ${what}`);
  }
  assert.equal(await fetchSecret(place.port, honest), "secret of c0");
  await stopCleanly(server);
}

const pss = {
  spki: Uint8Array.from(FALSE_RSA.key.spki).with(16, 0x0a),
  scheme: SCHEMES.find(({ keyKind }) => keyKind === "RSA-PSS"),
};

Deno.test("damaged keys get an alert", async () => {
  const script = (key, bytes) => showing(bytes, key.scheme.id, plausible(key));
  const scripts = await spoiling([...KEYS, pss], (key) => key.spki, script);
  await assertSurvives([showing(SPARE_BIT, 0x0804), ...scripts]);
});

Deno.test("damaged signatures get an alert", async () => {
  const script = (key, bytes) => showing(key.spki, key.scheme.id, bytes);
  await assertSurvives(await spoiling([...KEYS, pss], plausible, script));
});

Deno.test("damaged shares get an alert", async () => {
  const script = (group, bytes) => ({
    key: honest,
    retries: group === GROUPS[0] ? [] : [{ groupId: group.id }],
    share: () => bytes,
  });
  await assertSurvives(await spoiling(GROUPS, (group) => group.generate().publicValue, script));
});

Deno.test("a machine finds the server and boots during a flood of mDNS queries", async () => {
  const alpha = await machine("alpha");
  await using _cable = await neighbour("lan");
  await linkLocal("eth0", "lan");
  await using server = await site({ clients: alpha.section }).start({ zeroconf: true });
  await server.waitFor(/announcing/);
  await using flood = await startFlood("lan", [SMALL_QUERY, ...Object.values(COSTLY_PACKETS)]);
  await using client = new Process(on("lan", [...alpha.command, "--interface=eth0", "--retry=1"]));
  await client.waitFor(alpha.password);
  assert.equal(flood.status, undefined);
  await stopCleanly(server);
});
