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

export const [PRESENT, VERIFIED] = [0x01, 0x04];
const ATTESTED = 0x40;

/** The last argument of `create` and `get` makes them lie. */
export class SoftPasskey {
  id = encoded(randomBytes(16));
  counter = 0;

  constructor(origin, algorithm = "ES256") {
    const { publicKey, privateKey } = generateKeyPairSync(...KINDS[algorithm].pair);
    this.cose = new Map(KINDS[algorithm].cose(publicKey.export({ format: "jwk" })));
    this.sign = (data) => sign(algorithm === "EdDSA" ? null : "sha256", data, privateKey);
    this.origin = origin;
  }

  #answer(type, { challenge }, { flags = PRESENT | VERIFIED, host, counter, ...lies }, more = 0) {
    const data = Buffer.alloc(37);
    data.set(sha256(host ?? new URL(this.origin).hostname));
    data[32] = flags | more;
    data.writeUInt32BE(counter ?? ++this.counter, 33);
    return [Buffer.from(JSON.stringify({ type, challenge, origin: this.origin, ...lies })), data];
  }

  create(options, { fmt = "none", statement = new Map(), ...lies } = {}) {
    const [client, data] = this.#answer("webauthn.create", options, lies, ATTESTED);
    const id = bytes(this.id);
    const length = Uint8Array.of(id.length >> 8, id.length);
    const authData = Buffer.concat([data, Buffer.alloc(16), length, id, isoCBOR.encode(this.cose)]);
    const object = [["fmt", fmt], ["attStmt", statement], ["authData", new Uint8Array(authData)]];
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
