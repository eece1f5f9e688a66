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
import { copiedPasskey, passkeyFault } from "./refusals.ts";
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

/** What a signed answer says about its passkey. */
type PasskeyUse = { readonly counter: number; readonly synced: boolean };

/**
 * A counter that does not go up betrays a copied key (WebAuthn §6.1.1). A synced passkey is copied
 * on purpose, and its devices count apart, so an answer that says "synced" is exempt. Some passkeys
 * say so only after they were made, but a key that has counted on one device is not believed.
 */
function checkCounter(saved: Passkey, { counter, synced }: PasskeyUse): PasskeyUse {
  const countsOnOneDevice = saved.synced === false && saved.counter > 0;
  if (synced && !countsOnOneDevice) return { counter, synced: true };
  if (saved.counter > 0 && counter <= saved.counter) throw copiedPasskey(saved);
  return { counter, synced: false };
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

  creationOptions(
    { name, passkeys }: User,
    handle: Uint8Array<ArrayBuffer>,
    purpose: string,
  ): Promise<object> {
    return generateRegistrationOptions({
      rpName: "Mandos",
      rpID: this.#rpID,
      userID: handle,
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
      requireUserVerification: false, // Checked below, with advice for the user.
      response: wrapped(made, {
        clientDataJSON,
        attestationObject: withoutStatement(attestationObject),
      }),
      supportedAlgorithmIDs: ALGORITHMS,
    });
    const { credential: { id, publicKey, counter }, credentialDeviceType, userVerified } =
      registrationInfo!;
    if (!userVerified) throw passkeyFault("unverified");
    signatureFormOf(publicKey);
    if (id !== made.id || id.length > MAX_ID) throw new Error("its id is not valid");
    this.#spend(expected.expectedChallenge, purpose);
    return {
      id,
      publicKey: encoded(publicKey),
      counter,
      synced: credentialDeviceType === "multiDevice",
    };
  }

  async verified(made: Assertion, passkey: Passkey, purpose: string): Promise<PasskeyUse> {
    const expected = this.#expected(made, purpose);
    const publicKey = decoded(passkey.publicKey);
    if (!signatureFormOf(publicKey)(decoded(made.signature))) {
      throw new Error("its signature is malformed");
    }
    const { verified, authenticationInfo } = await verifyAuthenticationResponse({
      ...expected,
      requireUserVerification: false, // Checked below, with advice for the user.
      response: wrapped(made, made),
      // With 0 the library accepts any counter, and leaves the rule to `checkCounter`.
      credential: { id: passkey.id, publicKey, counter: 0 },
    });
    if (!verified) throw new Error("its signature is wrong");
    const { userVerified, newCounter, credentialDeviceType } = authenticationInfo;
    if (!userVerified) throw passkeyFault("unverified");
    this.#spend(expected.expectedChallenge, purpose);
    return checkCounter(passkey, {
      counter: newCounter,
      synced: credentialDeviceType === "multiDevice",
    });
  }

  #expected(
    { clientDataJSON }: Made,
    purpose: string,
  ): Record<"expectedChallenge" | "expectedOrigin" | "expectedRPID", string> {
    const data = decodeClientDataJSON(clientDataJSON);
    const challenge = text(data.challenge, "its challenge");
    if (!this.#challenges.isOpen(challenge, purpose)) throw passkeyFault("stale");
    if (data.crossOrigin) throw new Error("it was made in a frame");
    return { expectedChallenge: challenge, expectedOrigin: this.#origin, expectedRPID: this.#rpID };
  }

  #spend(challenge: string, purpose: string): void {
    if (!this.#challenges.spend(challenge, purpose)) throw passkeyFault("stale");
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
