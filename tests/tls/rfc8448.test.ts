/** The traces of RFC 8448, from a file that is not part of the project. */
import assert from "node:assert/strict";
import { createECDH, createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { join } from "node:path";
import { readerOf } from "../../lib/cli/check/self-tests.ts";
import { Channel } from "../../lib/tls/channel.ts";
import { concat } from "../../lib/tls/codec.ts";
import { sharedSecret, x25519Share } from "../../lib/tls/groups.ts";
import * as schedule from "../../lib/tls/key-schedule.ts";
import * as messages from "../../lib/tls/messages.ts";
import { parseRawKey } from "../../lib/tls/raw-key.ts";
import { CONTENT, RecordCipher } from "../../lib/tls/record.ts";
import { SCHEMES } from "../../lib/tls/schemes.ts";
import { signatureHolds } from "../../lib/tls/signatures.ts";
import { SUITES } from "../../lib/tls/suites.ts";
import { exists, ROOT } from "../../packaging/tools.ts";

const PATH = join(ROOT, "../shared/vectors/tls13-transcripts.vec");
const ignore = !exists(PATH);
if (ignore) console.log(`Skipping the RFC 8448 traces: there is no ${PATH}`);

function trace(name) {
  const text = Deno.readTextFileSync(PATH).split(`[${name}]`)[1].split("\n[")[0];
  const pairs = [...text.matchAll(/^(\w+) = +((?:[0-9a-f]{2})+)$/gim)];
  return Object.fromEntries(pairs.map(([, key, hex]) => [key, Uint8Array.fromHex(hex)]));
}

function x25519(scalar) {
  const key = `302e020100300506032b656e04220420${scalar.toHex()}`;
  const privateKey = createPrivateKey({ key, encoding: "hex", type: "pkcs8", format: "der" });
  return x25519Share({ privateKey, publicKey: createPublicKey(privateKey) });
}

/** The client's private value is one of the 32-byte pieces of its pool of randomness. */
function secretOf(t, hello, clientHello) {
  for (let at = 0; at < t.Client_RNG_Pool.length; at += 32) {
    const scalar = t.Client_RNG_Pool.subarray(at, at + 32);
    const isSent = (value) => clientHello.toHex().includes(value.toHex());
    if (hello.groupId === 0x1d && isSent(x25519(scalar).publicValue)) {
      return sharedSecret(x25519(scalar), hello.publicValue);
    }
    const ecdh = createECDH("prime256v1");
    ecdh.setPrivateKey(scalar);
    if (isSent(ecdh.getPublicKey())) return ecdh.computeSecret(hello.publicValue);
  }
  assert.fail("no private value fits the ClientHello");
}

async function follow(t, size) {
  const suite = SUITES.find(({ id }) => id === 0x1301);
  const wire = concat(
    t.Record_HelloRetryRequest ?? [],
    t.Record_ServerHello,
    t.Record_ServerHandshakeMessages,
  );
  let sent;
  const channel = new Channel({
    read: readerOf(wire, size),
    write: (bytes) => sent = bytes.toHex(),
  });
  let transcript = [t.Record_ClientHello_1.subarray(5)];
  const hash = () => schedule.transcriptHash(suite, transcript);
  const next = async () => {
    const message = await channel.nextMessage();
    transcript.push(message.encoded);
    return message;
  };
  if (t.Record_HelloRetryRequest) {
    transcript = [messages.encodeMessage("MessageHash", hash())];
    const retry = messages.parseServerHello((await next()).body);
    assert.deepEqual([retry.retry, retry.groupId, retry.cookie], [
      true,
      0x17,
      t.HelloRetryRequest_Cookie,
    ]);
    transcript.push(t.Record_ClientHello_2.subarray(5));
  }
  const clientHello = transcript.at(-1);
  const hello = messages.parseServerHello((await next()).body);
  const secret = schedule.handshakeSecret(suite, secretOf(t, hello, clientHello));
  const early = schedule.trafficSecrets(suite, secret, "hs", hash());
  channel.readWith(new RecordCipher(suite, early.server));

  assert.deepEqual((await next()).encoded, t.Message_EncryptedExtensions);
  if (t.Message_CertificateRequest) messages.parseCertificateRequest((await next()).body);
  const shown = messages.parseCertificate((await next()).body);
  const key = parseRawKey(
    shown.length < 100
      ? shown
      : new X509Certificate(shown).publicKey.export({ type: "spki", format: "der" }),
  );
  assert.equal(t.Server_MessageToSign.subarray(-32).toHex(), hash().toHex());
  const { schemeId, signature } = messages.parseCertificateVerify((await next()).body);
  const scheme = SCHEMES.find(({ id }) => id === schemeId);
  assert.ok(signatureHolds(scheme, key, t.Server_MessageToSign, signature));
  assert.ok(!signatureHolds(scheme, key, t.Server_MessageToSign.subarray(1), signature));
  const expected = schedule.finishedMac(suite, early.server, hash());
  assert.equal((await next()).body.toHex(), expected.toHex());
  const late = schedule.trafficSecrets(suite, schedule.masterSecret(suite, secret), "ap", hash());

  if (!t.Message_CertificateRequest) {
    channel.writeWith(new RecordCipher(suite, early.client));
    channel.queue(
      CONTENT.handshake,
      messages.encodeMessage("Finished", schedule.finishedMac(suite, early.client, hash())),
    );
    channel.flush();
    assert.equal(sent, t.Record_ClientFinished.toHex());
  }
  channel.writeWith(new RecordCipher(suite, late.client));
  if (t.Client_AppData) channel.queue(CONTENT.data, t.Client_AppData);
  channel.queueAlert("close_notify");
  channel.flush();
  assert.equal(sent, concat(t.Record_Client_AppData ?? [], t.Record_Client_CloseNotify).toHex());
}

for (
  const name of [
    "Simple_1RTT_Handshake",
    "HelloRetryRequest_Handshake",
    "RawPublicKey_With_Client_Authentication",
  ]
) {
  Deno.test(`the trace ${name}, whole and in pieces`, { ignore }, async () => {
    for (const size of [1, 7, 10_000]) await follow(trace(name), size);
  });
}
