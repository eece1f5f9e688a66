// Speaks to the device's passkey.
import { post } from "./post.js";

const FAULTS = {
  // A browser gives this one error for many causes, so that a site cannot tell them apart.
  NotAllowedError: "The passkey was not used. The prompt was closed or timed out, or this " +
    "device has no passkey for this console or no screen lock. Try again, or on another device.",
  InvalidStateError: "This device has your passkey already. Sign in with it.",
};

const bytes = (text) =>
  Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
const base64url = (buffer) =>
  btoa(String.fromCharCode(...new Uint8Array(buffer)))
    .replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

/** Fetches a challenge for `path`, and gives the body that answers it. `signal` ends the prompt. */
export async function withPasskey(path, body = {}, signal = undefined) {
  const { options } = await post(`${path}/options`, body);
  if (!navigator.credentials) throw new Error("This browser has no passkeys. Open it in another.");
  options.challenge = bytes(options.challenge);
  const named = [options.user ?? [], options.allowCredentials ?? options.excludeCredentials];
  for (const each of named.flat()) each.id = bytes(each.id);
  const { id, response } = await navigator.credentials[options.user ? "create" : "get"](
    { publicKey: options, signal },
  ).catch((error) => {
    signal?.throwIfAborted();
    throw new Error(FAULTS[error.name] ?? `The browser could not use a passkey: ${error.message}`);
  });
  const fields = options.user ? ["attestationObject"] : ["authenticatorData", "signature"];
  const passkey = { id };
  for (const name of ["clientDataJSON", ...fields]) passkey[name] = base64url(response[name]);
  return { ...body, passkey };
}
