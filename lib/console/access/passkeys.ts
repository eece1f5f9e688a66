/** The two WebAuthn ceremonies. Each challenge names a purpose, and is good for no other. */
import { Buffer } from "node:buffer";
import {
  generateAuthenticationOptions,
  generateRegistrationOptions,
  verifyAuthenticationResponse,
  verifyRegistrationResponse,
} from "@simplewebauthn/server";
import {
  decodeAttestationObject,
  decodeClientDataJSON,
  isoCBOR,
} from "@simplewebauthn/server/helpers";
import type { Clock } from "../../base/clock.ts";
import { object, type Shape, text } from "../../base/shape.ts";
import { CHALLENGE_LIFETIME, Challenges } from "./challenges.ts";
import { ALGORITHMS, signatureFormOf } from "./key-forms.ts";
import { base64url, type Passkey, type User } from "./users.ts";

/** What the browser made, in base64url. */
type Made = { readonly id: string; readonly clientDataJSON: string };
type Attestation = Made & { readonly attestationObject: string };
type Assertion = Made & { readonly authenticatorData: string; readonly signature: string };

export const attestation: Shape<Attestation> = object<Attestation>({
  id: base64url,
  clientDataJSON: base64url,
  attestationObject: base64url,
});

export const assertion: Shape<Assertion> = object<Assertion>({
  id: base64url,
  clientDataJSON: base64url,
  authenticatorData: base64url,
  signature: base64url,
});

/** 1,023 bytes, which is WebAuthn's limit. */
const MAX_ID = 1364;

const decoded = (text: string): Uint8Array<ArrayBuffer> =>
  new Uint8Array(Buffer.from(text, "base64url"));
const encoded = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64url");

/** Any make of passkey is accepted, so the attestation statement is never parsed. */
function withoutStatement(attestationObject: string): string {
  const authData = decodeAttestationObject(decoded(attestationObject)).get("authData");
  const fields: [string, string | Map<string, string> | Uint8Array<ArrayBuffer>][] = [
    ["fmt", "none"],
    ["attStmt", new Map()],
    ["authData", authData],
  ];
  return encoded(isoCBOR.encode(new Map(fields)));
}

/** Its methods throw whatever they find wrong with an answer. */
export class Passkeys {
  readonly #origin: string;
  readonly #rpID: string;
  readonly #challenges: Challenges;

  constructor(origin: string, clock: Clock) {
    this.#origin = origin;
    this.#rpID = new URL(origin).hostname;
    this.#challenges = new Challenges(clock);
  }

  creationOptions({ name, passkeys }: User, purpose: string): Promise<object> {
    return generateRegistrationOptions({
      rpName: "Mandos",
      rpID: this.#rpID,
      userName: name,
      userDisplayName: name,
      challenge: this.#challenges.issue(purpose),
      timeout: CHALLENGE_LIFETIME,
      attestationType: "none",
      excludeCredentials: passkeys.map(({ id }) => ({ id })),
      // A discoverable credential, so that signing in reveals no user name or id to strangers.
      authenticatorSelection: { residentKey: "required", userVerification: "required" },
      supportedAlgorithmIDs: ALGORITHMS,
    });
  }

  /** With no `among`, the browser offers every passkey that it has for this host. */
  requestOptions(purpose: string, among: readonly Passkey[] = []): Promise<object> {
    return generateAuthenticationOptions({
      rpID: this.#rpID,
      challenge: this.#challenges.issue(purpose),
      timeout: CHALLENGE_LIFETIME,
      allowCredentials: among.map(({ id }) => ({ id })),
      userVerification: "required",
    });
  }

  async created(made: Attestation, purpose: string): Promise<Passkey> {
    const expected = this.#expected(made, purpose);
    const { clientDataJSON, attestationObject } = made;
    const { registrationInfo } = await verifyRegistrationResponse({
      ...expected,
      response: wrapped(made, {
        clientDataJSON,
        attestationObject: withoutStatement(attestationObject),
      }),
      supportedAlgorithmIDs: ALGORITHMS,
    });
    const { id, publicKey, counter } = registrationInfo!.credential;
    signatureFormOf(publicKey);
    if (id !== made.id || id.length > MAX_ID) throw new Error("its id is not valid");
    this.#spend(expected.expectedChallenge, purpose);
    return { id, publicKey: encoded(publicKey), counter };
  }

  /** Gives the passkey's new counter. */
  async verified(made: Assertion, passkey: Passkey, purpose: string): Promise<number> {
    const expected = this.#expected(made, purpose);
    const publicKey = decoded(passkey.publicKey);
    if (!signatureFormOf(publicKey)(decoded(made.signature))) {
      throw new Error("its signature is malformed");
    }
    const { verified, authenticationInfo } = await verifyAuthenticationResponse({
      ...expected,
      response: wrapped(made, made),
      credential: { ...passkey, publicKey },
    });
    if (!verified) throw new Error("its signature is wrong");
    this.#spend(expected.expectedChallenge, purpose);
    return authenticationInfo.newCounter;
  }

  #expected(
    { clientDataJSON }: Made,
    purpose: string,
  ): Record<"expectedChallenge" | "expectedOrigin" | "expectedRPID", string> {
    const data = decodeClientDataJSON(clientDataJSON);
    const challenge = text(data.challenge, "its challenge");
    if (!this.#challenges.isOpen(challenge, purpose)) {
      throw new Error("its challenge has expired, was used, or was for something else");
    }
    if (data.crossOrigin) throw new Error("it was made in a frame");
    return { expectedChallenge: challenge, expectedOrigin: this.#origin, expectedRPID: this.#rpID };
  }

  #spend(challenge: string, purpose: string): void {
    if (!this.#challenges.spend(challenge, purpose)) throw new Error("its challenge was used");
  }
}

type Wrapped<T> = {
  id: string;
  rawId: string;
  type: "public-key";
  clientExtensionResults: object;
  response: T;
};

function wrapped<T>({ id }: Made, response: T): Wrapped<T> {
  return { id, rawId: id, type: "public-key", clientExtensionResults: {}, response };
}
