/** Our TLS against GnuTLS, as Debian's client and gnutls-serv use it. */
import assert from "node:assert/strict";
import { Link } from "../../lib/net/link.ts";
import { handshake } from "../../lib/tls/handshake.ts";
import { parsePriority } from "../../lib/tls/priority.ts";
import { assertBoots, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { Process, run } from "../support/process.ts";
import { site } from "../support/site.ts";
import { bytesOf } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const KEY_TYPES = {
  ed25519: ["--key-type=ed25519"],
  ed448: ["--key-type=ed448"],
  p256: ["--key-type=ecdsa", "--curve=secp256r1"],
  p384: ["--key-type=ecdsa", "--curve=secp384r1"],
  p521: ["--key-type=ecdsa", "--curve=secp521r1"],
  rsa: ["--key-type=rsa", "--bits=3072"],
  pss: ["--key-type=rsa-pss", "--bits=2048"],
  pss384: ["--key-type=rsa-pss", "--bits=2048", "--hash=sha384", "--salt-size=48"],
};

const keys = [];
for (const [name, flags] of Object.entries(KEY_TYPES)) {
  const [secret, open] = [`/run/${name}.key`, `/run/${name}.pub`];
  await run([
    "certtool",
    "--generate-privkey",
    "--pkcs8",
    "--password=",
    "--outfile",
    secret,
    ...flags,
  ]);
  await run([
    "certtool",
    "--pubkey-info",
    "--no-text",
    "--password=",
    "--load-privkey",
    secret,
    "--outfile",
    open,
  ]);
  const id = (await run(["certtool", "--key-id", "--hash=sha256", "--load-pubkey", open])).trim();
  const section = alpha.section.replace("[alpha]", `[${name}]`).replace(
    /key_id = \w+/,
    `key_id = ${id}`,
  );
  keys.push({
    name,
    secret,
    open,
    id,
    section,
    flags: [`--tls-privkey=${secret}`, `--tls-pubkey=${open}`],
  });
}
const clients = keys.map(({ section }) => section).join("");
const RAW = "NORMAL:-VERS-ALL:+VERS-TLS1.3:-CTYPE-ALL:+CTYPE-RAWPK";
const COMBINATIONS = ["AES-128-GCM", "AES-256-GCM", "CHACHA20-POLY1305"].flatMap((cipher) =>
  ["X25519", "SECP256R1", "SECP384R1"].map((group) =>
    `${RAW}:-CIPHER-ALL:+${cipher}:-GROUP-ALL:+GROUP-${group}`
  )
);

Deno.test("Debian's client boots with every suite, group and key type", async () => {
  const place = site({ clients });
  await using server = await place.start();
  for (const key of keys) {
    for (const priority of COMBINATIONS) {
      await using client = alpha.boot(place.port, [...key.flags, `--priority=${priority}`]);
      const [line] = await server.waitFor(
        /Sent its secret to \w+|Handshake failed.*|Client not found.*/,
      );
      assert.equal(line, `Sent its secret to ${key.name}`, `${key.name} ${priority}`);
      await client.waitFor(alpha.password);
      server.stderr = "";
    }
  }
  await stopCleanly(server);
});

Deno.test("--priority narrows what the server accepts", async () => {
  const place = site({ clients: alpha.section });
  await using server = await place.start({ args: ["--priority", COMBINATIONS[2]] });
  await assertBoots(alpha, place.port);
  await using client = alpha.boot(place.port, [`--priority=${COMBINATIONS[3]}`]);
  await server.waitFor(/Handshake failed/);
  assert.equal(client.stdout, "");
});

Deno.test("Debian's client with a copied public key and its own private key gets nothing", async () => {
  const place = site({ clients: alpha.section });
  await using server = await place.start();
  await using thief = alpha.boot(place.port, [`--tls-privkey=${keys[0].secret}`]);
  await server.waitFor(/Handshake failed.*does not prove/);
  assert.deepEqual([thief.stdout, /Sent its secret/.test(server.output)], ["", false]);
});

async function talkTo(priority, flags, data) {
  await using peer = new Process([
    ...["stdbuf", "-oL", "gnutls-serv", "--echo", "--port=5556", `--priority=${priority}`],
    ...[`--rawpkkeyfile=${keys[0].secret}`, `--rawpkfile=${keys[0].open}`, ...flags],
  ], { env: { GNUTLS_PIN: "" } });
  await peer.waitFor(/IPv6.*done/);
  const link = new Link(await Deno.connect({ hostname: "::1", port: 5556 }), Infinity);
  try {
    const proven = await handshake(link, parsePriority("NORMAL"));
    await proven.finish(bytesOf(`${data}\n`));
    await peer.waitFor(data);
    return proven.keyId;
  } finally {
    link.close();
  }
}

Deno.test("gnutls-serv, which asks for our certificate, accepts our side and reads our data", async () => {
  const data = "0123456789".repeat(150);
  assert.equal(
    await talkTo(`${RAW}:+CTYPE-CLI-X.509`, ["--recordsize=512"], data),
    keys[0].id.toUpperCase(),
  );
});

Deno.test("gnutls-serv with TLS 1.2 alone is refused", async () => {
  await assert.rejects(talkTo("NORMAL:-VERS-TLS1.3:+CTYPE-RAWPK", [], "never"), /alert|TLS 1.3/);
});
