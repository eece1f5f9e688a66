/** The wire form of handshake messages, RFC 8446 §4. What they must say is in handshake.ts. */
import { TlsError } from "./alert.ts";
import { ByteReader, concat, EMPTY, number, type Part, vector } from "./codec.ts";
import type { Group, KeyShare } from "./groups.ts";
import { LEGACY_VERSION, MAX_PLAINTEXT } from "./record.ts";
import type { Scheme } from "./schemes.ts";
import type { Suite } from "./suites.ts";

export const MESSAGE = {
  ClientHello: 1,
  ServerHello: 2,
  NewSessionTicket: 4,
  EncryptedExtensions: 8,
  Certificate: 11,
  CertificateRequest: 13,
  CertificateVerify: 15,
  Finished: 20,
  MessageHash: 254,
} as const;
export type MessageName = keyof typeof MESSAGE;

const EXTENSION = {
  supported_groups: 10,
  signature_algorithms: 13,
  server_certificate_type: 20,
  record_size_limit: 28,
  supported_versions: 43,
  cookie: 44,
  key_share: 51,
} as const;
type ExtensionName = keyof typeof EXTENSION;

const TLS_1_3 = 0x0304;
const RAW_PUBLIC_KEY = 2;

/** The random that marks a ServerHello as a HelloRetryRequest, §4.1.3. */
const RETRY_RANDOM = "cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c";

/** What we are willing to negotiate, most preferred first. No list is empty. */
export type Offer = {
  readonly suites: readonly Suite[];
  readonly groups: readonly Group[];
  readonly schemes: readonly Scheme[];
};

export type ClientHello = {
  readonly offer: Offer;
  readonly random: Uint8Array;
  readonly sessionId: Uint8Array;
  readonly share: KeyShare;
  readonly cookie?: Uint8Array;
};

type Answer = { readonly sessionId: Uint8Array; readonly suiteId: number };
export type ServerHello = Answer & {
  readonly retry: false;
  readonly groupId: number;
  readonly publicValue: Uint8Array;
};
export type RetryRequest = Answer & {
  readonly retry: true;
  readonly groupId?: number;
  readonly cookie?: Uint8Array;
};

export function encodeMessage(name: MessageName, ...body: readonly Part[]): Uint8Array {
  return concat(number(1, MESSAGE[name]), vector(3, ...body));
}

function extension(name: ExtensionName, body: Part): Uint8Array {
  return concat(number(2, EXTENSION[name]), vector(2, body));
}

function ids(list: readonly { readonly id: number }[]): Uint8Array {
  return vector(2, ...list.map(({ id }) => number(2, id)));
}

/** The parts of a ClientHello that are the same for every peer. */
type EncodedOffer = { readonly suites: Uint8Array; readonly extensions: Uint8Array };
const encodedOffers = new WeakMap<Offer, EncodedOffer>();

function encodeOffer(offer: Offer): EncodedOffer {
  return {
    suites: ids(offer.suites),
    extensions: concat(
      extension("supported_versions", vector(1, number(2, TLS_1_3))),
      extension("server_certificate_type", vector(1, number(1, RAW_PUBLIC_KEY))),
      extension("supported_groups", ids(offer.groups)),
      extension("signature_algorithms", ids(offer.schemes)),
      extension("record_size_limit", number(2, MAX_PLAINTEXT + 1)),
    ),
  };
}

export function encodeClientHello(hello: ClientHello): Uint8Array {
  const { offer, share, cookie } = hello;
  let encoded = encodedOffers.get(offer);
  if (encoded === undefined) encodedOffers.set(offer, encoded = encodeOffer(offer));
  return encodeMessage(
    "ClientHello",
    number(2, LEGACY_VERSION),
    hello.random,
    vector(1, hello.sessionId),
    encoded.suites,
    [1, 0], // One compression method: none.
    vector(
      2,
      encoded.extensions,
      extension("key_share", vector(2, number(2, share.group.id), vector(2, share.publicValue))),
      cookie === undefined ? EMPTY : extension("cookie", vector(2, cookie)),
    ),
  );
}

/** A vector that may not be empty, of items that take `itemSize` bytes each. */
function filled(field: ByteReader, name: string, itemSize: number = 1): Uint8Array {
  const items = field.vector(2);
  if (items.length === 0 || items.length % itemSize !== 0) {
    throw new TlsError("decode_error", `its ${name} has the impossible length ${items.length}`);
  }
  return items;
}

class Extensions {
  readonly #bodies = new Map<number, Uint8Array>();

  constructor(list: ByteReader) {
    while (!list.atEnd) {
      const type = list.number(2);
      if (this.#bodies.has(type)) {
        throw new TlsError("illegal_parameter", `extension ${type} is repeated`);
      }
      this.#bodies.set(type, list.vector(2));
    }
  }

  static read(message: ByteReader): Extensions {
    return message.within(2, (list) => new Extensions(list));
  }

  take<T>(name: ExtensionName, parse: (body: ByteReader) => T): T | undefined {
    const body = this.#bodies.get(EXTENSION[name]);
    this.#bodies.delete(EXTENSION[name]);
    return body && ByteReader.whole(body, name, parse);
  }

  /** §4.2: an extension that we know, and have not taken, is in the wrong message. */
  expectNoneMisplaced(): void {
    for (const [name, type] of Object.entries(EXTENSION)) {
      if (this.#bodies.has(type)) throw new TlsError("illegal_parameter", `${name} is misplaced`);
    }
  }

  /** A server may only answer extensions that the client sent, §4.2. */
  expectAllTaken(): void {
    for (const type of this.#bodies.keys()) {
      this.expectNoneMisplaced();
      throw new TlsError("unsupported_extension", `extension ${type} was not asked for there`);
    }
  }
}

export function parseServerHello(body: Uint8Array): ServerHello | RetryRequest {
  return ByteReader.whole(body, "ServerHello", (hello) => {
    const legacyVersion = hello.number(2);
    const retry = hello.take(32).toHex() === RETRY_RANDOM;
    const answer: Answer = { sessionId: hello.vector(1), suiteId: hello.number(2) };
    const compression = hello.number(1);
    const extensions = hello.atEnd ? undefined : Extensions.read(hello);
    const version = extensions?.take("supported_versions", (field) => field.number(2));
    if (extensions === undefined || version !== TLS_1_3 || legacyVersion !== LEGACY_VERSION) {
      const alert = version === undefined ? "protocol_version" : "illegal_parameter"; // §4.2.1
      throw new TlsError(alert, "it does not speak TLS 1.3");
    }
    if (compression !== 0) throw new TlsError("illegal_parameter", "it chose compression");
    if (retry) {
      const groupId = extensions.take("key_share", (field) => field.number(2));
      const cookie = extensions.take("cookie", (field) => filled(field, "cookie"));
      extensions.expectAllTaken();
      return { ...answer, retry, groupId, cookie };
    }
    const share = extensions.take("key_share", (field) => ({
      groupId: field.number(2),
      publicValue: filled(field, "key share"),
    }));
    if (share === undefined) throw new TlsError("missing_extension", "it sent no key share");
    extensions.expectAllTaken();
    return { ...answer, retry, ...share };
  });
}

export function parseEncryptedExtensions(
  body: Uint8Array,
): { readonly rawKey: boolean; readonly recordSizeLimit?: number } {
  const extensions = ByteReader.whole(body, "EncryptedExtensions", Extensions.read);
  const certificateType = extensions.take("server_certificate_type", (field) => field.number(1));
  const recordSizeLimit = extensions.take("record_size_limit", (field) => field.number(2));
  // A hint for next time, §4.2.7.
  extensions.take("supported_groups", (field) => filled(field, "group list", 2));
  extensions.expectAllTaken();
  if (recordSizeLimit !== undefined && recordSizeLimit < 64) { // RFC 8449 §4
    throw new TlsError("illegal_parameter", "its record size limit is below 64");
  }
  return { rawKey: certificateType === RAW_PUBLIC_KEY, recordSizeLimit };
}

/** Inside the handshake, a request's or a certificate's context is empty: §4.3.2, §4.4.2. */
function expectNoContext(message: ByteReader): void {
  if (message.vector(1).length > 0) throw new TlsError("illegal_parameter", "a context is set");
}

export function parseCertificateRequest(body: Uint8Array): void {
  ByteReader.whole(body, "CertificateRequest", (request) => {
    expectNoContext(request);
    const extensions = Extensions.read(request);
    if (!extensions.take("signature_algorithms", (field) => filled(field, "scheme list", 2))) {
      throw new TlsError("missing_extension", "its CertificateRequest has no signature_algorithms");
    }
    extensions.expectNoneMisplaced(); // Those that we do not know are ignored, §4.3.2.
  });
}

/** The one SubjectPublicKeyInfo that a raw-key Certificate holds, §4.4.2. */
export function parseCertificate(body: Uint8Array): Uint8Array {
  return ByteReader.whole(body, "Certificate", (certificate) => {
    expectNoContext(certificate);
    return certificate.within(3, (entries) => {
      const key = entries.atEnd ? EMPTY : entries.vector(3);
      if (key.length === 0) throw new TlsError("decode_error", "it showed no key");
      Extensions.read(entries).expectAllTaken();
      return key;
    });
  });
}

export function parseCertificateVerify(
  body: Uint8Array,
): { readonly schemeId: number; readonly signature: Uint8Array } {
  return ByteReader.whole(body, "CertificateVerify", (verify) => ({
    schemeId: verify.number(2),
    signature: verify.vector(2),
  }));
}
