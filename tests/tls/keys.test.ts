import assert from "node:assert/strict";
import { concat } from "../../lib/tls/codec.ts";
import { twoNumbers } from "../../lib/tls/der.ts";
import { parseRawKey } from "../../lib/tls/raw-key.ts";
import { der, idOf, modulusOf, rsaKey, showing, SPARE_BIT, spki } from "../support/bad-keys.ts";
import { newKey } from "../support/tls-peer.ts";
import { configOf, servingWorld } from "../support/world.ts";

const hex = Uint8Array.fromHex;
const ed25519 = (value) => spki("06032b6570", hex(value.padEnd(64, "0")));
const ed448 = (value) => spki("06032b6571", hex(value.padEnd(114, "0")));
const P256 = "06072a8648ce3d020106082a8648ce3d030107";
const point = newKey("ec", { namedCurve: "P-256" }).spki.subarray(-65);
const modulus = modulusOf(2048);
const good = newKey().spki;

const REFUSED = [
  [/528-bit RSA is too weak/, rsaKey(modulusOf(528))],
  [/too weak/, rsaKey(modulusOf(1023)), rsaKey(0n)],
  [/too large/, rsaKey(modulusOf(16_385)), rsaKey(modulusOf(20_000))],
  [/exponent/, ...[0n, 1n, 2n, 65536n, 2n ** 33n + 1n, modulus].map((e) => rsaKey(modulus, e))],
  [/small factor/, rsaKey(modulus * 2n), rsaKey(modulus * 251n)],
  [
    /anyone can sign/,
    ...["01", "00", `${"00".repeat(31)}80`, `01${"00".repeat(30)}80`, `ec${"ff".repeat(30)}7f`]
      .map(ed25519),
    ed25519("26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"),
    ed25519("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03fa"),
    ...["01", "00", `fe${"ff".repeat(27)}fe${"ff".repeat(27)}`].map(ed448),
  ],
  [
    /not a point/,
    ed25519(`ee${"ff".repeat(30)}7f`), // The neutral point again, as p + 1.
    ed25519("11".repeat(33)),
    ed448(`${"11".repeat(56)}01`),
    spki("06032b6570"),
    spki(P256, point.subarray(0, -1), [point[64] ^ 1]),
    spki(P256, [4], new Uint8Array(64)),
  ],
  [/not an uncompressed point/, spki(P256, [0]), spki(P256, [2], point.subarray(1, 33))],
  [
    /supported type/,
    spki("06032b656e", good.subarray(-32)),
    spki("06032b65700500", good.subarray(-32)),
  ],
  [
    /malformed/,
    SPARE_BIT,
    Uint8Array.from(good).with(11, 1),
    concat([0x30, 0x81], good.subarray(1)),
    concat(good, [0]),
    spki("06092a864886f70d01010a", hex("3000")),
  ],
];

Deno.test("weak and malformed keys are refused, each with its reason", () => {
  for (const [reason, ...keys] of REFUSED) {
    for (const key of keys) assert.throws(() => parseRawKey(key), reason, key.toHex());
  }
  for (const bits of [1024, 8192, 16_384]) {
    assert.equal(parseRawKey(rsaKey(modulusOf(bits), 3n)).kind, "RSA");
  }
});

Deno.test("a number has one encoding, and no sign", () => {
  const pair = (first) => twoNumbers(der(0x30, hex(first), hex("020101")));
  assert.deepEqual(["020100", "02017f", "02020080"].map((each) => pair(each)[0]), [0n, 127n, 128n]);
  for (const bad of ["0200", "020180", "0202007f", "02810101", "0282000101", "040101"]) {
    assert.throws(() => pair(bad), /not DER/, bad);
  }
});

Deno.test("the signature that fits every message gets nothing, though its key is enrolled", async () => {
  const neutral = ed25519("01");
  const { tryUnlock, of } = servingWorld([configOf("a", { keyId: idOf(neutral) })]);
  assert.equal((await tryUnlock(showing(neutral, 0x0807, new Uint8Array(64).with(0, 1)))).text, "");
  assert.match(of("failed")[0].reason, new RegExp(`${idOf(neutral)}.*anyone can sign`));
});
