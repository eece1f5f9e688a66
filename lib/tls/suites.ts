export type Suite = {
  /** GnuTLS's name for the cipher, as in a priority string. */
  readonly name: string;
  readonly id: number;
  readonly cipher: "aes-128-gcm" | "aes-256-gcm" | "chacha20-poly1305";
  readonly keyLength: number;
  readonly hash: "sha256" | "sha384";
  readonly hashLength: number;
};

const SHA256 = { hash: "sha256", hashLength: 32 } as const;
const SHA384 = { hash: "sha384", hashLength: 48 } as const;

/** RFC 8446 appendix B.4. */
export const SUITES: readonly Suite[] = [
  { name: "AES-256-GCM", id: 0x1302, cipher: "aes-256-gcm", keyLength: 32, ...SHA384 },
  { name: "CHACHA20-POLY1305", id: 0x1303, cipher: "chacha20-poly1305", keyLength: 32, ...SHA256 },
  { name: "AES-128-GCM", id: 0x1301, cipher: "aes-128-gcm", keyLength: 16, ...SHA256 },
];
