// The server renders every page. This keeps one current, and speaks to the passkey.
const $ = (selector) => document.querySelector(selector);
const main = $("main");

// Times are told by the server's clock, whatever this device's says.
let skew = main.dataset.now - Date.now();

function tick() {
  for (const time of document.querySelectorAll("time")) {
    const since = (Date.now() + skew - Date.parse(time.dateTime)) / 1000;
    const s = Math.max(Math.floor(time.className === "since" ? since : -since), 0);
    const counts = [s / 86400, s / 3600 % 24, s / 60 % 60, s % 60].map(Math.floor);
    const first = counts.findIndex(Boolean);
    const parts = counts.map((n, at) => n && at <= first + 1 ? n + "dhms"[at] : "");
    const text = parts.filter(Boolean).join(" ") || "0s";
    if (time.textContent !== text) time.textContent = text;
  }
}

/** Makes `old` like `fresh` in place, so that focus, selection and what was typed stay. */
function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const { name } of [...old.attributes]) fresh.hasAttribute(name) || old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    const typed = name === "value" && old === document.activeElement;
    if (!typed && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
  freshes.forEach((node, at) => olds[at] ? morph(olds[at], node) : old.append(node));
  for (const node of olds.slice(freshes.length)) node.remove();
}

async function load() {
  const asked = location.href;
  const answer = await fetch(asked, { signal: AbortSignal.timeout(15_000) });
  if (answer.status === 401) return location.reload();
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const fresh = page.querySelector("main");
  if (!fresh.dataset.live) throw new Error("This is no page of the fleet");
  if (asked !== location.href) return;
  const focused = document.activeElement.closest("main a")?.href;
  const listening = main.dataset.live;
  skew = fresh.dataset.now - Date.now();
  document.title = page.title;
  morph(main, fresh);
  tick();
  if (document.activeElement.href !== focused) {
    [...main.querySelectorAll("a")].find((a) => a.href === focused)?.focus({ preventScroll: true });
  }
  if (main.dataset.live !== listening) listen();
}

let [loading, wanted] = [false, false];

async function refresh() {
  wanted = true;
  if (loading) return;
  loading = true;
  while (wanted) {
    wanted = false;
    $("#offline").hidden = await load().then(() => true, () => false);
  }
  loading = false;
}

let source, watchdog;

/** A hidden page holds no connection. One that falls silent or fails is made anew. */
function listen() {
  source?.close();
  const again = (ms) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => refresh().then(listen), ms);
  };
  clearTimeout(watchdog);
  if (document.hidden || !main.dataset.live) return;
  again(20_000);
  source = new EventSource(main.dataset.live);
  source.onmessage = ({ data }) => {
    again(20_000);
    if (data === "changed" || !$("#offline").hidden || $(".down")) refresh();
  };
  source.onerror = () => {
    source.close();
    again(1000);
  };
}

let noticeTimer;

function say(text, tone = "") {
  Object.assign($("#notice"), { textContent: text, className: tone });
  clearTimeout(noticeTimer);
  if (tone !== "bad") noticeTimer = setTimeout(() => $("#notice").textContent = "", 5000);
}

async function post(path, body = {}) {
  const signal = AbortSignal.timeout(40_000);
  const answer = await fetch(path, { method: "POST", body: JSON.stringify(body), signal })
    .catch(() => Promise.reject(new Error("The console did not answer.")));
  const result = await answer.json().catch(() => ({}));
  if (!answer.ok) throw new Error(result.error ?? `The answer had status ${answer.status}.`);
  return result;
}

const bytes = (text) =>
  Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
const base64url = (buffer) =>
  btoa(String.fromCharCode(...new Uint8Array(buffer)))
    .replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

/** Fetches a challenge for `path`, has the passkey answer it, and sends that there. */
async function withPasskey(path, body) {
  const { options } = await post(`${path}/options`, body);
  if (!navigator.credentials) throw new Error("This browser has no passkeys. Open it in another.");
  options.challenge = bytes(options.challenge);
  const named = [options.user ?? [], options.allowCredentials ?? options.excludeCredentials];
  for (const each of named.flat()) each.id = bytes(each.id);
  const { id, response } = await navigator.credentials[options.user ? "create" : "get"](
    { publicKey: options },
  );
  const fields = options.user ? ["attestationObject"] : ["authenticatorData", "signature"];
  const passkey = { id };
  for (const name of ["clientDataJSON", ...fields]) passkey[name] = base64url(response[name]);
  return await post(path, { ...body, passkey });
}

function report({ warnings, notes }, done = "") {
  const remarks = notes.map(({ client, text }) => `${client} ${text}`);
  say([done, ...remarks, ...warnings].join(" ").trim(), warnings.length > 0 ? "bad" : "");
}

const invitation = () => ({ invitation: location.hash.slice(1) });

const ACTIONS = {
  signIn: () => withPasskey("/auth/sign-in").then(() => location.reload()),
  signOut: () => post("/auth/sign-out").then(() => location.reload()),
  join: () => withPasskey("/auth/join", invitation()).then(() => location.replace("/")),
  approve: async ({ path }) => report(await withPasskey(path)),
  act: async ({ path, ask, done }) => (ask && !confirm(ask)) || report(await post(path), done),
};

const BROWSER_FAULTS = {
  NotAllowedError: "The passkey was not used, and nothing was done.",
  InvalidStateError: "This device has your passkey already. Sign in with it.",
};

document.addEventListener("click", async ({ target }) => {
  const button = target.closest("[data-do]");
  if (target.id === "notice") say("");
  if (!button || document.body.ariaBusy) return;
  document.body.ariaBusy = "true";
  say("");
  await ACTIONS[button.dataset.do]({ ...button.dataset })
    .catch((error) => say(BROWSER_FAULTS[error.name] ?? error.message, "bad"));
  document.body.ariaBusy = null;
  if (main.dataset.live) refresh();
});

document.addEventListener("input", ({ target }) => {
  const query = new URLSearchParams(new FormData(target.form));
  history.replaceState(null, "", `/?${query}`);
  refresh();
});

document.addEventListener("keydown", (event) => {
  const search = $("input[type=search]");
  if (event.key !== "/" || !search || event.target === search) return;
  event.preventDefault();
  search.focus();
});

async function greet() {
  const button = $("[data-do=join]");
  button.hidden = true;
  $("#invitation").textContent = await post("/auth/join/options", invitation()).then(
    ({ role, options }) => {
      button.hidden = false;
      button.focus();
      return `Welcome, ${options.user.name}. Create a passkey on this device to join as ${role}.`;
    },
    (error) => error.message,
  );
}

if ($("#invitation")) {
  addEventListener("hashchange", greet);
  greet();
}
document.addEventListener("visibilitychange", listen);
setInterval(tick, 1000);
listen();
