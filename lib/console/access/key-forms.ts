/**
 * What a passkey's key and signature must look like before the runtime's native code sees them.
 * A panic there would end the process, and no `catch` can stop it.
 */
import { isoCBOR } from "@simplewebauthn/server/helpers";
import { integerOf, isScalar, pointFlaw } from "../../tls/key-checks.ts";

/** From the COSE registry. */
const ES256 = -7;
const EDDSA = -8;
const RS256 = -257;
export const ALGORITHMS: number[] = [ES256, EDDSA, RS256];

type SignatureForm = (signature: Uint8Array) => boolean;

function isBytes(value: unknown, min: number, max: number = min): value is Uint8Array {
  return value instanceof Uint8Array && value.length >= min && value.length <= max;
}

/** In DER, a sequence of two integers within the group's order (RFC 3279 §2.2.3). */
function isEcdsaSignature(der: Uint8Array): boolean {
  const isInRange = (integer: Uint8Array): boolean =>
    integer[0] === 2 && integer[1] === integer.length - 2 &&
    isScalar("P-256", integerOf(integer.subarray(2)));
  const second = 4 + (der[3] ?? 0);
  return der.length <= 72 && der[0] === 0x30 && der[1] === der.length - 2 &&
    isInRange(der.subarray(2, second)) && isInRange(der.subarray(second));
}

/** The form of this COSE key's signatures (RFC 9053 §7, RFC 8230 §4). Throws for a bad key. */
export function signatureFormOf(publicKey: Uint8Array<ArrayBuffer>): SignatureForm {
  const key = isoCBOR.decodeFirst<Map<number, unknown>>(publicKey);
  const [type, algorithm, a, b, c] = [1, 3, -1, -2, -3].map((label) => key.get(label));
  if (type === 2 && algorithm === ES256 && a === 1 && isBytes(b, 32) && isBytes(c, 32)) {
    if (pointFlaw("P-256", Uint8Array.of(4, ...b, ...c)) === undefined) return isEcdsaSignature;
  }
  if (type === 1 && algorithm === EDDSA && a === 6 && isBytes(b, 32)) {
    return (signature) => signature.length === 64;
  }
  if (type === 3 && algorithm === RS256 && isBytes(a, 256, 512) && isBytes(b, 3)) {
    const modulus = integerOf(a);
    if (a[0]! >= 0x80 && modulus % 2n === 1n && integerOf(b) === 65537n) {
      return (signature) => signature.length === a.length && integerOf(signature) < modulus;
    }
  }
  throw new Error("its key is not a valid P-256, Ed25519 or RSA key of 2,048 to 4,096 bits");
}
