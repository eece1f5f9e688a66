/**
 * What a passkey's key and signature must look like before the runtime's native code sees them.
 * A panic there would end the process, and no `catch` can stop it.
 */
import { Buffer } from "node:buffer";
import { isoCBOR } from "@simplewebauthn/server/helpers";

/** From the COSE registry. */
const ES256 = -7;
const EDDSA = -8;
const RS256 = -257;
export const ALGORITHMS: number[] = [ES256, EDDSA, RS256];

/** P-256: the field's prime, the curve's b, and the group's order. */
const P = 0xffffffff00000001000000000000000000000000ffffffffffffffffffffffffn;
const B = 0x5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604bn;
const N = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

type SignatureForm = (signature: Uint8Array) => boolean;

const numberOf = (bytes: Uint8Array): bigint => BigInt(`0x0${Buffer.from(bytes).toString("hex")}`);

function isBytes(value: unknown, min: number, max: number = min): value is Uint8Array {
  return value instanceof Uint8Array && value.length >= min && value.length <= max;
}

function isPoint(x: bigint, y: bigint): boolean {
  return x < P && y < P && (y * y - (x * x * x - 3n * x + B)) % P === 0n;
}

/** In DER, a sequence of two integers within the group's order (RFC 3279 §2.2.3). */
function isEcdsaSignature(der: Uint8Array): boolean {
  const isScalar = (integer: Uint8Array): boolean => {
    const value = numberOf(integer.subarray(2));
    return integer[0] === 2 && integer[1] === integer.length - 2 && value > 0n && value < N;
  };
  const second = 4 + (der[3] ?? 0);
  return der.length <= 72 && der[0] === 0x30 && der[1] === der.length - 2 &&
    isScalar(der.subarray(2, second)) && isScalar(der.subarray(second));
}

/** The form of this COSE key's signatures (RFC 9053 §7, RFC 8230 §4). Throws for a bad key. */
export function signatureFormOf(publicKey: Uint8Array<ArrayBuffer>): SignatureForm {
  const key = isoCBOR.decodeFirst<Map<number, unknown>>(publicKey);
  const [type, algorithm, a, b, c] = [1, 3, -1, -2, -3].map((label) => key.get(label));
  if (type === 2 && algorithm === ES256 && a === 1 && isBytes(b, 32) && isBytes(c, 32)) {
    if (isPoint(numberOf(b), numberOf(c))) return isEcdsaSignature;
  }
  if (type === 1 && algorithm === EDDSA && a === 6 && isBytes(b, 32)) {
    return (signature) => signature.length === 64;
  }
  if (type === 3 && algorithm === RS256 && isBytes(a, 256, 512) && isBytes(b, 3)) {
    const modulus = numberOf(a);
    if (a[0]! >= 0x80 && modulus % 2n === 1n && numberOf(b) === 65537n) {
      return (signature) => signature.length === a.length && numberOf(signature) < modulus;
    }
  }
  throw new Error("its key is not a valid P-256, Ed25519 or RSA key of 2,048 to 4,096 bits");
}
