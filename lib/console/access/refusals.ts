/** Why someone is not let in, and what they can do about it. */
import { reasonOf } from "../../base/errors.ts";
import { spokenTime } from "../../base/time.ts";
import { hashOf, isWholeCredential, type Passkey, shortId, type Users } from "./users.ts";

const ASK_AGAIN = "Ask the server's administrator for a new invitation.";

/** The message is logged. The caller is told the message, and then the advice. */
export class AccessRefusal extends Error {
  constructor(message: string, readonly advice: string) {
    super(message);
  }
}

export function unknownToken(): AccessRefusal {
  return new AccessRefusal(
    "The token is not known here, or was revoked.",
    'The server\'s administrator can make a new one with "mandos console token".',
  );
}

/** For an invitation that is not open. Only someone who has the link learns what became of it. */
export function deadInvitation({ users }: Users, invitation: string): AccessRefusal {
  const hash = hashOf(invitation);
  const expires = users.find((user) => user.invitation?.hash === hash)?.invitation?.expires;
  if (expires !== undefined) {
    return new AccessRefusal(`This invitation expired at ${spokenTime(expires)}.`, ASK_AGAIN);
  }
  const used = users.flatMap(({ passkeys }) => passkeys)
    .find(({ invitationHash }) => invitationHash === hash)?.created;
  if (used !== undefined) {
    return new AccessRefusal(
      `This invitation was used at ${spokenTime(used)}.`,
      "If that was you, sign in. If not, tell the server's administrator at once.",
    );
  }
  if (!isWholeCredential(invitation)) {
    return new AccessRefusal(
      "This link is not a whole invitation.",
      'Open it exactly as you got it, with the part after the "#".',
    );
  }
  return new AccessRefusal(
    "This invitation is not known here. It may have been replaced by a newer one, or revoked.",
    ASK_AGAIN,
  );
}

const PASSKEY_FAULTS = {
  unknown: [
    "it is not known here, or was revoked",
    "Choose another passkey if you have one, or ask the server's administrator for an invitation.",
  ],
  stale: [
    "its challenge has expired, was used, or was for something else",
    "This happens if the prompt stays open for minutes, or the console restarts. Try again.",
  ],
  unverified: [
    "the device did not verify you",
    "Give it a PIN, a fingerprint or a screen lock, and try again.",
  ],
  anothers: ["it is another user's", "Use a passkey of the user who is signed in."],
  taken: ["its id is taken", "Sign in with it, or make a passkey on another device."],
} as const;

function refusedPasskey(reason: string, advice: string): AccessRefusal {
  return new AccessRefusal(`The passkey was not accepted: ${reason}.`, advice);
}

export function passkeyFault(fault: keyof typeof PASSKEY_FAULTS): AccessRefusal {
  const [reason, advice] = PASSKEY_FAULTS[fault];
  return refusedPasskey(reason, advice);
}

/** It names the passkey, so that the log tells the administrator which one to revoke. */
export function copiedPasskey(passkey: Passkey): AccessRefusal {
  return refusedPasskey(
    `its counter did not go up, so passkey ${shortId(passkey)} may have been copied`,
    "Tell the server's administrator, who can revoke it and invite you again.",
  );
}

/** For an answer that no working browser and authenticator would give. */
export function malformedPasskey(error: unknown): AccessRefusal {
  return refusedPasskey(reasonOf(error), "Try again, or with another browser or device.");
}
