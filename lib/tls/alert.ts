/** Alert descriptions, RFC 8446 §6. */
export const ALERTS = {
  close_notify: 0,
  unexpected_message: 10,
  bad_record_mac: 20,
  record_overflow: 22,
  handshake_failure: 40,
  bad_certificate: 42,
  unsupported_certificate: 43,
  illegal_parameter: 47,
  access_denied: 49,
  decode_error: 50,
  decrypt_error: 51,
  protocol_version: 70,
  insufficient_security: 71,
  internal_error: 80,
  missing_extension: 109,
  unsupported_extension: 110,
} as const;

export type Alert = keyof typeof ALERTS;

/** The peer broke the protocol or failed to prove itself. It is sent `alert`. */
export class TlsError extends Error {
  constructor(readonly alert: Alert, message: string) {
    super(message);
  }
}

/** The peer showed a key that the caller has no use for. It has not proved that it holds it. */
export class UnwantedKey extends TlsError {
  constructor(readonly keyId: string) {
    super("access_denied", `key ${keyId} is not wanted`);
  }
}

/** The peer hung up or sent an alert, so there is nothing to tell it. */
export class PeerGone extends Error {}

export function alertName(code: number): string {
  return Object.entries(ALERTS).find(([, value]) => value === code)?.[0] ?? `number ${code}`;
}
