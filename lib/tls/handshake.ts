/**
 * The client side of a TLS 1.3 handshake with a server that shows a raw public key.
 * Section numbers are those of RFC 8446.
 */
import { timingSafeEqual } from "node:crypto";
import { TlsError, UnwantedKey } from "./alert.ts";
import { Channel, type Message, type Transport } from "./channel.ts";
import { concat, vector } from "./codec.ts";
import { type Group, type KeyShare, sharedSecret } from "./groups.ts";
import {
  finishedMac,
  handshakeSecret,
  masterSecret,
  type TrafficSecret,
  trafficSecrets,
  transcriptHash,
} from "./key-schedule.ts";
import {
  type ClientHello,
  encodeClientHello,
  encodeMessage,
  MESSAGE,
  type MessageName,
  type Offer,
  parseCertificate,
  parseCertificateRequest,
  parseCertificateVerify,
  parseEncryptedExtensions,
  parseServerHello,
  type RetryRequest,
  type ServerHello,
} from "./messages.ts";
import { parseRawKey, type RawKey } from "./raw-key.ts";
import { CONTENT, RecordCipher } from "./record.ts";
import { isCostly, loadLargeRsa, signatureHolds } from "./signatures.ts";
import type { Suite } from "./suites.ts";

/** Where a handshake's unpredictable values come from. Only a replayed recording replaces it. */
export type Entropy = {
  random(length: number): Uint8Array;
  keyShare(group: Group): KeyShare;
};

export const FRESH: Entropy = {
  random: (length) => crypto.getRandomValues(new Uint8Array(length)),
  keyShare: (group) => group.generate(),
};

/**
 * Consulted before the signature of a costly key is checked, which may take many times the rest of the
 * handshake. It can delay or refuse the check, but never stand in for it.
 */
type SignatureLimiter = {
  wants(keyId: string): boolean;
  /** Resolves when the signature may be checked, with a function to call with the result. */
  turn(keyId: string): Promise<(proved: boolean) => void>;
};

/** What a server signs, before the transcript hash: §4.4.3. */
const SIGNATURE_PREFIX: Uint8Array = new TextEncoder()
  .encode(`${" ".repeat(64)}TLS 1.3, server CertificateVerify\0`);

/** A channel, and every handshake message that has crossed it. */
type Conversation = { readonly channel: Channel; readonly transcript: Uint8Array[] };

/** Runs the handshake. If it fails, the peer is told why and the error is thrown. */
export async function handshake(
  transport: Transport,
  offer: Offer,
  entropy: Entropy = FRESH,
  limiter?: SignatureLimiter,
): Promise<ProvenPeer> {
  const channel = new Channel(transport);
  try {
    return await authenticate({ channel, transcript: [] }, offer, entropy, limiter);
  } catch (error) {
    await channel.abort(error);
    throw error;
  }
}

async function authenticate(
  talk: Conversation,
  offer: Offer,
  entropy: Entropy,
  limiter?: SignatureLimiter,
): Promise<ProvenPeer> {
  const { channel, transcript } = talk;

  const { suite, shared } = await exchangeHellos(talk, offer, entropy);
  const secret = handshakeSecret(suite, shared);
  const early = trafficSecrets(suite, secret, "hs", transcriptHash(suite, transcript));
  channel.readWith(new RecordCipher(suite, early.server));
  // The compatibility record (appendix D.4) goes now, because it carries the TCP acknowledgement
  // for which a peer with Nagle's algorithm on is holding back the rest of its flight.
  channel.queue(CONTENT.changeCipherSpec, concat([1]));
  await channel.flush();
  channel.writeWith(new RecordCipher(suite, early.client));

  await receiveExtensions(talk);
  const { key, certificateRequested } = await receiveRawKey(talk);
  await checkPossession(talk, suite, offer, key, limiter);
  await checkFinished(talk, suite, early.server);

  const master = masterSecret(suite, secret);
  let hash = transcriptHash(suite, transcript);
  const late = trafficSecrets(suite, master, "ap", hash);
  channel.endHandshake();
  if (certificateRequested) {
    // We have no certificate, and say so with an empty one, §4.4.2.
    send(talk, encodeMessage("Certificate", vector(1), vector(3)));
    hash = transcriptHash(suite, transcript);
  }
  send(talk, encodeMessage("Finished", finishedMac(suite, early.client, hash)));
  channel.writeWith(new RecordCipher(suite, late.client));

  for (const used of [shared, master.salt, early.client.salt]) used.fill(0);
  return new ProvenPeer(key.id, channel, () => new RecordCipher(suite, late.server));
}

function send({ channel, transcript }: Conversation, message: Uint8Array): void {
  transcript.push(message);
  channel.queue(CONTENT.handshake, message);
}

/** The next message, which must be one of `names`. */
async function receive(talk: Conversation, ...names: MessageName[]): Promise<Message> {
  const message = await talk.channel.nextMessage();
  if (!names.some((name) => MESSAGE[name] === message.type)) {
    const expected = names.join(" or ");
    throw new TlsError("unexpected_message", `expected ${expected}, got type ${message.type}`);
  }
  talk.transcript.push(message.encoded);
  return message;
}

/** Agrees on a suite and a shared secret, through at most one HelloRetryRequest. */
async function exchangeHellos(
  talk: Conversation,
  offer: Offer,
  entropy: Entropy,
): Promise<{ suite: Suite; shared: Uint8Array }> {
  let hello: ClientHello = {
    offer,
    random: entropy.random(32),
    sessionId: entropy.random(32),
    share: entropy.keyShare(offer.groups[0]!),
  };
  const first = await greet(talk, hello);
  const { suite } = first;
  let { answer } = first;

  if (answer.retry) {
    hello = secondHello(hello, answer, entropy);
    talk.channel.expectRecordBoundary();
    const firstHello = transcriptHash(suite, talk.transcript.slice(0, 1));
    talk.transcript[0] = encodeMessage("MessageHash", firstHello); // §4.4.1
    ({ answer } = await greet(talk, hello));
    if (answer.retry) throw new TlsError("unexpected_message", "a second HelloRetryRequest");
    if (answer.suiteId !== suite.id) { // §4.1.4
      throw new TlsError("illegal_parameter", "it changed suite after its HelloRetryRequest");
    }
  }

  if (answer.groupId !== hello.share.group.id) {
    throw new TlsError("illegal_parameter", "its key share is in another group than ours");
  }
  return { suite, shared: sharedSecret(hello.share, answer.publicValue) };
}

async function greet(
  talk: Conversation,
  hello: ClientHello,
): Promise<{ suite: Suite; answer: ServerHello | RetryRequest }> {
  send(talk, encodeClientHello(hello));
  await talk.channel.flush();
  const answer = parseServerHello((await receive(talk, "ServerHello")).body);
  if (!sameBytes(answer.sessionId, hello.sessionId)) { // §4.1.3
    throw new TlsError("illegal_parameter", "it did not echo our session ID");
  }
  const suite = hello.offer.suites.find(({ id }) => id === answer.suiteId);
  if (!suite) throw new TlsError("illegal_parameter", "it chose a suite that we did not offer");
  return { suite, answer };
}

/** A retry must ask for something new, and for nothing we did not offer: §4.1.4, §4.2.8. */
function secondHello(first: ClientHello, retry: RetryRequest, entropy: Entropy): ClientHello {
  const { groupId, cookie } = retry;
  if (groupId === undefined && cookie !== undefined) return { ...first, cookie };
  const group = first.offer.groups.find(({ id }) => id === groupId);
  if (group === undefined || group === first.share.group) {
    throw new TlsError(
      "illegal_parameter",
      "its HelloRetryRequest asks for no other group of ours",
    );
  }
  return { ...first, cookie, share: entropy.keyShare(group) };
}

async function receiveExtensions(talk: Conversation): Promise<void> {
  const { body } = await receive(talk, "EncryptedExtensions");
  const { rawKey, recordSizeLimit } = parseEncryptedExtensions(body);
  if (!rawKey) { // RFC 7250 §4.2: silence means X.509.
    throw new TlsError("unsupported_certificate", "it did not agree to show a raw public key");
  }
  if (recordSizeLimit !== undefined) talk.channel.limitRecords(recordSizeLimit);
}

/** The key that the peer claims. Anyone can claim any key. */
async function receiveRawKey(
  talk: Conversation,
): Promise<{ key: RawKey; certificateRequested: boolean }> {
  let message = await receive(talk, "CertificateRequest", "Certificate");
  const certificateRequested = message.type === MESSAGE.CertificateRequest;
  if (certificateRequested) {
    parseCertificateRequest(message.body);
    message = await receive(talk, "Certificate");
  }
  return { key: parseRawKey(parseCertificate(message.body)), certificateRequested };
}

/** The peer holds the private half of `key`, and signed this very conversation with it: §4.4.3. */
async function checkPossession(
  talk: Conversation,
  suite: Suite,
  offer: Offer,
  key: RawKey,
  limiter?: SignatureLimiter,
): Promise<void> {
  const content = concat(SIGNATURE_PREFIX, transcriptHash(suite, talk.transcript));
  const { body } = await receive(talk, "CertificateVerify");
  const { schemeId, signature } = parseCertificateVerify(body);
  const scheme = offer.schemes.find(({ id }) => id === schemeId);
  if (!scheme) throw new TlsError("illegal_parameter", "it signed under a scheme we did not offer");
  if (scheme.keyKind !== key.kind) {
    throw new TlsError("illegal_parameter", `${scheme.name} does not fit its ${key.kind} key`);
  }
  let done: ((proved: boolean) => void) | undefined;
  if (isCostly(key)) {
    if (limiter?.wants(key.id) === false) throw new UnwantedKey(key.id);
    if (key.kind.startsWith("RSA")) await loadLargeRsa();
    done = await limiter?.turn(key.id);
  }
  const proved = signatureHolds(scheme, key, content, signature);
  done?.(proved);
  if (!proved) {
    throw new TlsError("decrypt_error", `its signature does not prove that it holds key ${key.id}`);
  }
}

/** The signer also holds the keys that protect this connection: §4.4.4. */
async function checkFinished(
  talk: Conversation,
  suite: Suite,
  traffic: TrafficSecret,
): Promise<void> {
  const expected = finishedMac(suite, traffic, transcriptHash(suite, talk.transcript));
  const { body } = await receive(talk, "Finished");
  if (!sameBytes(body, expected)) throw new TlsError("decrypt_error", "its Finished is wrong");
}

function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && timingSafeEqual(a, b);
}

/**
 * A peer that has proved that it holds the key `keyId`, and the only way to send it data. Only the
 * type is exported, so only `authenticate` can make one. Our Finished leaves with the next write.
 */
class ProvenPeer {
  readonly #channel: Channel;
  readonly #readCipher: () => RecordCipher;

  constructor(readonly keyId: string, channel: Channel, readCipher: () => RecordCipher) {
    this.#channel = channel;
    this.#readCipher = readCipher;
  }

  /** Sends `data`, if any, and then close_notify. */
  finish(data?: Uint8Array): Promise<void> {
    if (data !== undefined) this.#channel.queue(CONTENT.data, data);
    this.#channel.queueAlert("close_notify");
    return this.#channel.flush();
  }

  /** Completes the handshake, and resolves when the peer hangs up or stops waiting in silence. */
  async departure(): Promise<void> {
    try {
      this.#channel.readWith(this.#readCipher());
      await this.#channel.flush();
      while ((await this.#channel.nextMessage()).type === MESSAGE.NewSessionTicket);
    } catch (error) {
      await this.#channel.abort(error); // However it went, the peer is no longer waiting.
    }
  }
}

export type { ProvenPeer };
