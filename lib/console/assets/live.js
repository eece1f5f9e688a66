// Keeps the page current. The console says when something has changed, and renders the page anew.
// Other modules listen on the document for "rendering", "rendered", "offline" and "signedout".
import { morph } from "./morph.js";
import { learnTime } from "./times.js";

/** The console pings every second. */
const SILENCE = 4000;
const LOAD_TIME = 15_000;
const RETRY = 1000;

const main = document.querySelector("main");
const offline = document.querySelector("#offline");
const announce = (name) => document.dispatchEvent(new Event(name));

export const isLive = () => Boolean(main.dataset.live);

function goOffline() {
  offline.hidden = false;
  announce("offline");
}

function render(page) {
  const focused = document.activeElement;
  const stream = main.dataset.live;
  announce("rendering");
  document.title = page.title;
  morph(document.querySelector("header"), page.querySelector("header"));
  morph(main, page.querySelector("main"));
  // A node loses the focus when it is moved.
  if (focused.isConnected) focused.focus({ preventScroll: true });
  offline.hidden = true;
  announce("rendered");
  if (main.dataset.live !== stream) listen();
}

async function load() {
  const [asked, askedAt] = [location.href, Date.now()];
  const answer = await fetch(asked, { signal: AbortSignal.timeout(LOAD_TIME) });
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const isSignedOut = answer.status === 401;
  const fresh = page.querySelector("main[data-now]");
  if (!fresh?.dataset.live && !(fresh && isSignedOut)) throw new Error("It is no page of ours");
  if (asked !== location.href) return;
  const scriptOf = (it) => it.querySelector("script").getAttribute("src");
  if (scriptOf(page) !== scriptOf(document)) return location.reload(); // It has been upgraded.
  learnTime(Number(fresh.dataset.now), askedAt);
  render(page);
  if (isSignedOut) announce("signedout");
}

let loading;
let isWanted = false;

/** Resolves once a load that began after this call has ended. One load runs at a time. */
export function refresh() {
  isWanted = true;
  return loading ??= (async () => {
    while (isWanted) {
      isWanted = false;
      await load().catch(goOffline);
    }
    loading = undefined;
  })();
}

let source, watchdog;

function watch(limit, action) {
  clearTimeout(watchdog);
  watchdog = setTimeout(action, limit);
}

/** A hidden page holds no connection. One that falls silent or fails is made anew. */
export function listen() {
  source?.close();
  clearTimeout(watchdog);
  if (document.hidden || !isLive()) return;
  const reconnect = () => refresh().then(listen);
  const silent = () => {
    goOffline();
    reconnect();
  };
  watch(SILENCE, silent);
  source = new EventSource(main.dataset.live);
  source.onmessage = ({ data }) => {
    watch(SILENCE, silent);
    // A page without a state is the one that says that the server is down.
    if (data === "changed" || !offline.hidden || !main.dataset.state) refresh();
  };
  source.onerror = () => {
    source.close();
    watch(RETRY, () => {
      watch(SILENCE, goOffline);
      reconnect();
    });
  };
}

document.addEventListener("visibilitychange", listen);
