/**
 * What must hold of a stranger's numbers before `node:crypto` sees them: its parsers end the
 * process on some bad input, and it takes keys for which anyone can sign. Each function that ends
 * in "Flaw" says what is wrong, or gives undefined.
 */

export type Curve = "P-256" | "P-384" | "P-521";

/** y² = x³ - 3x + b modulo p, with coordinates of `size` bytes: SEC 2 §2.4.2, §2.5.1, §2.6.1. */
const CURVES: Readonly<Record<Curve, { size: number; p: bigint; b: bigint; order: bigint }>> = {
  "P-256": {
    size: 32,
    p: 2n ** 256n - 2n ** 224n + 2n ** 192n + 2n ** 96n - 1n,
    b: 0x5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604bn,
    order: 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  },
  "P-384": {
    size: 48,
    p: 2n ** 384n - 2n ** 128n - 2n ** 96n + 2n ** 32n - 1n,
    b: 0xb3312fa7e23ee7e4988e056be3f82d19181d9c6efe8141120314088f5013875ac656398d8a2ed19d2a85c8edd3ec2aefn,
    order:
      0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
  },
  "P-521": {
    size: 66,
    p: 2n ** 521n - 1n,
    b: 0x51953eb9618e1c9a1f929a21a0b68540eea2da725b99b315f3b8b489918ef109e156193951ec7e937b1652c0bd3bb1bf073573df883d2c34f1ef451fd46b503f00n,
    order:
      0x1fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409n,
  },
};

/** With the y of a point of order 8, where the curve has any: RFC 8032 §5.1, §5.2. */
const EDWARDS = {
  Ed25519: {
    size: 32,
    p: 2n ** 255n - 19n,
    eighth: 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n,
  },
  Ed448: { size: 57, p: 2n ** 448n - 2n ** 224n - 1n, eighth: undefined },
} as const;

/** Moduli of over 800 bits have been factored in public. */
const MIN_RSA_BITS = 1024;
const MAX_RSA_BITS = 16_384;
/** The runtime's own limit. It also bounds what a signature costs to check. */
const MAX_EXPONENT: bigint = 2n ** 33n - 1n;

/** Big-endian, with no sign. */
export function integerOf(bytes: Uint8Array): bigint {
  return BigInt(`0x0${bytes.toHex()}`);
}

export function bitLength(value: bigint): number {
  return value.toString(2).length;
}

export function rsaFlaw(modulus: bigint, exponent: bigint): string | undefined {
  const bits = bitLength(modulus);
  if (bits < MIN_RSA_BITS) return `${bits}-bit RSA is too weak; the least is ${MIN_RSA_BITS}`;
  if (bits > MAX_RSA_BITS) return `${bits}-bit RSA is too large; the most is ${MAX_RSA_BITS}`;
  if (exponent < 3n || exponent % 2n === 0n || exponent > MAX_EXPONENT) {
    return "its RSA exponent is not an odd number from 3 to 2^33";
  }
  for (let factor = 2n; factor < 256n; factor++) {
    if (modulus % factor === 0n) return "its RSA modulus has a small factor";
  }
}

/** `point` must be uncompressed: 4, then x and y. */
export function pointFlaw(curve: Curve, point: Uint8Array): string | undefined {
  const { size, p, b } = CURVES[curve];
  if (point.length !== 1 + 2 * size || point[0] !== 4) return "it is not an uncompressed point";
  const [x, y] = [integerOf(point.subarray(1, -size)), integerOf(point.subarray(-size))];
  if (x >= p || y >= p || (x ** 3n - 3n * x + b - y ** 2n) % p !== 0n) {
    return `it is not a point on ${curve}`;
  }
}

/** Whether `value` can be the r or the s of an ECDSA signature. */
export function isScalar(curve: Curve, value: bigint): boolean {
  return value > 0n && value < CURVES[curve].order;
}

/** `key` is y, little-endian, with the sign of x in its last bit. */
export function edwardsFlaw(curve: keyof typeof EDWARDS, key: Uint8Array): string | undefined {
  const { size, p, eighth } = EDWARDS[curve];
  const y = BigInt.asUintN(8 * size - 1, integerOf(Uint8Array.from(key).reverse()));
  if (key.length !== size || y >= p) return `it is not a point on ${curve}`;
  if ([0n, 1n, eighth].some((small) => small === y || small === p - y)) {
    return "it is a point of small order, for which anyone can sign";
  }
}
