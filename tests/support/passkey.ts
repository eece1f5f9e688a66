/** An authenticator in software, for the tests of the console that have no browser. */
import { Buffer } from "node:buffer";
import { createHash, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { isoCBOR } from "@simplewebauthn/server/helpers";

const sha256 = (data) => createHash("sha256").update(data).digest();
export const encoded = (bytes) => Buffer.from(bytes).toString("base64url");
const bytes = (text) => new Uint8Array(Buffer.from(text, "base64url"));

const KINDS = {
  ES256: {
    pair: ["ec", { namedCurve: "P-256" }],
    cose: ({ x, y }) => [[1, 2], [3, -7], [-1, 1], [-2, bytes(x)], [-3, bytes(y)]],
  },
  EdDSA: { pair: ["ed25519"], cose: ({ x }) => [[1, 1], [3, -8], [-1, 6], [-2, bytes(x)]] },
  RS256: {
    pair: ["rsa", { modulusLength: 2048 }],
    cose: ({ n, e }) => [[1, 3], [3, -257], [-1, bytes(n)], [-2, bytes(e)]],
  },
};
export const ALGORITHMS = Object.keys(KINDS);

export const [PRESENT, VERIFIED, BACKUP_ELIGIBLE, BACKED_UP] = [0x01, 0x04, 0x08, 0x10];
const [ATTESTED, EXTENDED] = [0x40, 0x80];
const ON_ONE_DEVICE = PRESENT | VERIFIED;
export const SYNCED = ON_ONE_DEVICE | BACKUP_ELIGIBLE | BACKED_UP;

const PLAIN = {
  algorithm: "ES256",
  flags: ON_ONE_DEVICE,
  idLength: 16,
  aaguid: "00".repeat(16),
  /** What each signature adds to the counter. */
  step: 1,
  json: JSON.stringify,
};

/**
 * How real devices differ from `PLAIN`. The flags, ids, counters and client data of the two phones
 * are those of published registrations. The others show what WebAuthn and CTAP allow.
 */
export const DEVICES = {
  "an iPhone with iCloud Keychain": {
    userAgent: "Mozilla/5.0 (iPhone; CPU iPhone OS 18_1 like Mac OS X) AppleWebKit/605.1.15 " +
      "(KHTML, like Gecko) Version/18.1 Mobile/15E148 Safari/604.1",
    flags: SYNCED,
    idLength: 20,
    aaguid: "fbfc3007154e4ecc8c0b6e020557d7bd",
    step: 0,
  },
  "Android with Google Password Manager": {
    userAgent: "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) " +
      "Chrome/131.0.0.0 Mobile Safari/537.36",
    flags: SYNCED,
    aaguid: "ea9b8d664d011d213ce4b6b48cb575d4",
    step: 0,
    json: (data) =>
      JSON.stringify({
        ...data,
        androidPackageName: "com.android.chrome",
        other_keys_can_be_added_here: "do not compare clientDataJSON against a template.",
      }).replaceAll("/", "\\/"),
  },
  "a password manager that counts, and has no backup yet": {
    userAgent: "Mozilla/5.0 (Macintosh; Intel Mac OS X 10.15; rv:133.0) Gecko/20100101",
    flags: ON_ONE_DEVICE | BACKUP_ELIGIBLE,
    idLength: 1023,
    json: (data) => JSON.stringify({ crossOrigin: false, ...data }),
  },
  "a laptop with an RSA key": {
    userAgent: "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Edg/131.0.0.0",
    algorithm: "RS256",
    idLength: 32,
  },
  "a security key with extensions": {
    userAgent: "Mozilla/5.0 (X11; Linux x86_64; rv:133.0) Gecko/20100101 Firefox/133.0",
    algorithm: "EdDSA",
    idLength: 128,
    step: 4,
    extensions: new Map([["credProtect", 2], ["hmac-secret", true]]),
  },
};

/** `model` is an algorithm or one of `DEVICES`. The last argument of `create` and `get` lies. */
export class SoftPasskey {
  counter = 0;

  constructor(origin, model = {}) {
    this.model = { ...PLAIN, ...typeof model === "string" ? { algorithm: model } : model };
    const { algorithm, idLength } = this.model;
    const { publicKey, privateKey } = generateKeyPairSync(...KINDS[algorithm].pair);
    this.id = encoded(randomBytes(idLength));
    this.cose = new Map(KINDS[algorithm].cose(publicKey.export({ format: "jwk" })));
    this.sign = (data) => sign(algorithm === "EdDSA" ? null : "sha256", data, privateKey);
    this.origin = origin;
  }

  #answer(type, { challenge }, { flags = this.model.flags, host, counter, ...lies }, more = 0) {
    const data = Buffer.alloc(37);
    data.set(sha256(host ?? new URL(this.origin).hostname));
    data[32] = flags | more;
    data.writeUInt32BE(counter ?? (this.counter += this.model.step), 33);
    return [Buffer.from(this.model.json({ type, challenge, origin: this.origin, ...lies })), data];
  }

  create(options, { fmt = "none", statement = new Map(), ...lies } = {}) {
    const { aaguid, extensions } = this.model;
    const more = ATTESTED | (extensions ? EXTENDED : 0);
    const [client, data] = this.#answer("webauthn.create", options, lies, more);
    const id = bytes(this.id);
    const authData = Buffer.concat([
      data,
      Buffer.from(aaguid, "hex"),
      Uint8Array.of(id.length >> 8, id.length),
      id,
      isoCBOR.encode(this.cose),
      ...extensions ? [isoCBOR.encode(extensions)] : [],
    ]);
    const object = [["fmt", fmt], ["attStmt", statement], ["authData", new Uint8Array(authData)]];
    this.userHandle = options.user.id;
    return {
      id: this.id,
      clientDataJSON: encoded(client),
      attestationObject: encoded(isoCBOR.encode(new Map(object))),
    };
  }

  get(options, lies = {}) {
    const [client, data] = this.#answer("webauthn.get", options, lies);
    return {
      id: this.id,
      clientDataJSON: encoded(client),
      authenticatorData: encoded(data),
      signature: encoded(this.sign(Buffer.concat([data, sha256(client)]))),
    };
  }
}
