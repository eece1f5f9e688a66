// What the buttons do. A button names its action in `data-do`; pages/buttons.ts has the rest.
import { selected } from "./fleet.js";
import { isLive, refresh } from "./live.js";
import { awaitsOutcome, clearNotices, hasNotice, toast, warn } from "./notices.js";
import { withPasskey } from "./passkey.js";
import { post, postAction, PostError } from "./post.js";

const SIGNED_OUT = "Your session has ended. Sign in to come back to this page.";
const NO_COOKIE = "Your passkey works, but this browser did not keep the console's cookie. " +
  "Allow cookies for this site, and sign in.";
/** How many machines are enabled at once. A browser has only six connections to a host. */
const AT_ONCE = 4;

/** Ends the passkey's prompt of an approval. */
let prompt;

const machines = (count) => `${count} machine${count === 1 ? "" : "s"}`;
const invitation = () => ({ invitation: location.hash.slice(1) });
const reasonOf = ({ status, message }) => status === 401 ? SIGNED_OUT : message;

function report({ warnings, notes }, done) {
  const text = [done, ...notes.map(({ client, text }) => `${client} ${text}.`), ...warnings];
  (warnings.length > 0 ? warn : toast)(text.join(" ").trim());
}

/** `verb` is what a button on the fleet would have done, as in "approved". */
function reportFailure(error, verb) {
  if (!verb) return warn(error.message);
  if (error.isUncertain) {
    const outcome = `It is not known whether it was ${verb}. This page will show that when it can.`;
    return warn(`${error.message} ${outcome}`, error.message);
  }
  const text = `Nothing was ${verb}. ${reasonOf(error)}`;
  warn(text, error.isOutage ? text : undefined);
}

/** A refusal concerns one machine. After any other failure, the rest are not tried. */
async function enableAll(boxes) {
  const queue = boxes.map(({ name, value }) => ({ name, path: value }));
  const result = { count: 0, refused: [], warnings: new Set(), fault: undefined };
  const work = async () => {
    while (queue.length > 0 && !result.fault) {
      const { name, path } = queue.shift();
      try {
        for (const warning of (await postAction(path)).warnings) result.warnings.add(warning);
        result.count++;
      } catch (error) {
        if (error.status === 404 || error.status === 412) result.refused.push(name);
        else if (!result.fault?.isUncertain) result.fault = error;
      }
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  return result;
}

/** A browser drops a blocked cookie in silence, so this asks whether the session has begun. */
async function startSession(path, body) {
  await post(path, await withPasskey(path, body));
  const answer = await fetch("/", { method: "HEAD", signal: AbortSignal.timeout(10_000) })
    .catch(() => undefined);
  if (answer?.status === 401) throw new Error(NO_COOKIE);
}

const ACTIONS = {
  async signIn() {
    await startSession("/auth/sign-in");
    // A reload would lose the notice of an outcome that is still to be shown.
    if (awaitsOutcome()) await refresh();
    if (!isLive()) location.reload();
  },

  async signOut() {
    await post("/auth/sign-out");
    location.reload();
  },

  async join() {
    await startSession("/auth/join", invitation());
    location.replace("/");
  },

  async approve({ path, done }) {
    prompt = new AbortController();
    report(await postAction(path, await withPasskey(path, {}, prompt.signal)), done);
  },

  async act({ path, ask, done }) {
    if (!ask || confirm(ask)) report(await postAction(path), done);
  },

  async enableSelected() {
    const boxes = selected();
    const ask = `Enable ${machines(boxes.length)}? Whoever has one can then ask for its password.`;
    if (!confirm(ask)) return;
    const { count, refused, warnings, fault } = await enableAll(boxes);
    if (count === boxes.length && warnings.size === 0) return toast(`Enabled ${machines(count)}.`);
    const text = [
      `Enabled ${fault?.isUncertain ? "at least " : ""}${count} of ${machines(boxes.length)}.`,
      refused.length > 0 && `The server refused ${refused.join(", ")}. Open each to see why.`,
      fault && reasonOf(fault),
      ...warnings,
    ].filter(Boolean).join(" ");
    warn(text, fault?.isOutage ? text : undefined);
  },
};

document.addEventListener("click", async ({ target }) => {
  const button = target.closest("[data-do]");
  if (!button || document.body.ariaBusy) return;
  const details = { ...button.dataset };
  document.body.ariaBusy = "true";
  if (details.do !== "signIn" || !awaitsOutcome()) clearNotices();
  await ACTIONS[details.do](details).catch((error) => reportFailure(error, details.verb));
  document.body.ariaBusy = null;
  if (isLive()) refresh();
});

document.addEventListener("signedout", () => {
  prompt?.abort(new PostError(SIGNED_OUT, 401));
  if (!hasNotice() && !document.body.ariaBusy) warn(SIGNED_OUT);
});

/** Says on the page of an invitation whether it is good, and for whom. */
export async function greet() {
  const button = document.querySelector("[data-do=join]");
  button.hidden = true;
  document.querySelector("#invitation").textContent = await post("/auth/join/options", invitation())
    .then(({ role, options }) => {
      button.hidden = false;
      button.focus();
      return `Welcome, ${options.user.name}. Create a passkey on this device to join as ${role}.`;
    }, (error) => error.message);
}
