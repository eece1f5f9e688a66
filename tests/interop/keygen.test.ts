/** Every type of key, exactly as `mandos-keygen` makes it, with Debian's client. */
import assert from "node:assert/strict";
import { isOpenPgp } from "../../lib/config/openpgp.ts";
import { parseRawKey } from "../../lib/tls/raw-key.ts";
import { SCHEMES } from "../../lib/tls/schemes.ts";
import { loadLargeRsa, signatureHolds } from "../../lib/tls/signatures.ts";
import { fleet } from "../config/support.ts";
import { stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { run } from "../support/process.ts";
import { site } from "../support/site.ts";

const KEY_TYPES = ["ed25519", "ed448", "ecdsa", "rsa", "rsa-pss"];
const machines = await Promise.all(
  KEY_TYPES.map((type) => machine(type, [`--tls-keytype=${type}`])),
);
const clients = machines.map(({ section }) => section).join("");
const [rsa, pss] = machines.slice(-2);

Deno.test("each type is named in the log while unknown, and boots once it is enrolled", async () => {
  await using stack = new AsyncDisposableStack();
  const place = site();
  const before = stack.use(await place.start());
  const waiting = [];
  for (const each of machines) {
    // Each retries seldom, or its line would be held back as part of a flood.
    waiting.push(stack.use(each.boot(place.port, ["--retry=8"])));
    await before.waitFor(`Client not found for key ID ${each.keyId}`);
  }
  await stopCleanly(before);
  place.write("clients.conf", clients);
  const after = stack.use(await place.start());
  for (const [at, client] of waiting.entries()) await client.waitFor(machines[at].password);
  await stopCleanly(after);
});

Deno.test("what mandos-keygen writes is OpenPGP data, and no part of it is", () => {
  const { clients: [{ secret }], warnings } = fleet(machines[0].section);
  assert.deepEqual(warnings.filter((warning) => /OpenPGP/.test(warning)), []);
  for (let end = 0; end < secret.length; end++) {
    assert.ok(!isOpenPgp(secret.subarray(0, end)), `${end}`);
  }
});

Deno.test("8,192-bit RSA holds with every hash", async () => {
  const place = site({ clients });
  await using _server = await place.start();
  const priority = "NORMAL:-VERS-ALL:+VERS-TLS1.3:-CTYPE-ALL:+CTYPE-RAWPK:-SIGN-ALL";
  for (const bits of [256, 384, 512]) {
    const only = `${priority}:+SIGN-RSA-PSS-SHA${bits}:+SIGN-RSA-PSS-RSAE-SHA${bits}`;
    for (const each of [rsa, pss]) {
      await using client = each.boot(place.port, [`--priority=${only}`]);
      await client.waitFor(each.password);
    }
  }
});

Deno.test("an 8,192-bit signature holds only for its own key, message, hash and salt", async () => {
  const keyOf = ({ directory }) => {
    const pem = Deno.readTextFileSync(`${directory}/tls-pubkey.pem`);
    return parseRawKey(Uint8Array.fromBase64(pem.replace(/-.*-/g, "")));
  };
  const scheme = SCHEMES.find(({ name }) => name === "RSA-PSS-RSAE-SHA256");
  const message = Uint8Array.of(1, 2, 3);
  await Deno.writeFile("/run/message", message);
  const signed = async (hash, salt) => {
    await run([
      ...["openssl", "dgst", hash, "-sign", `${rsa.directory}/tls-privkey.pem`, "-passin", "pass:"],
      ...["-sigopt", "rsa_padding_mode:pss", "-sigopt", `rsa_pss_saltlen:${salt}`],
      ...["-out", "/run/signature", "/run/message"],
    ]);
    return Deno.readFile("/run/signature");
  };
  const good = await signed("-sha256", 32);
  await loadLargeRsa();
  assert.ok(signatureHolds(scheme, keyOf(rsa), message, good));
  assert.ok(!signatureHolds(scheme, keyOf(pss), message, good));
  assert.ok(!signatureHolds(scheme, keyOf(rsa), message.subarray(1), good));
  const others = [
    await signed("-sha384", 32),
    await signed("-sha256", 20),
    good.with(9, good[9] ^ 1),
  ];
  for (const bad of others) assert.ok(!signatureHolds(scheme, keyOf(rsa), message, bad));
});
