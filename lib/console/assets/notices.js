// What the page says about an action: a toast that goes by itself, or a notice that lasts.
const TOAST_TIME = 5000;

const toastBox = document.querySelector("#toast");
const noticeBox = document.querySelector("#notice");
let toastTimer;
/** While the notice is about an outage: what to say before the page's state, once it has one. */
let lead;

function show(text, isSettled = false) {
  const line = noticeBox.querySelector("p");
  noticeBox.hidden = !text;
  noticeBox.classList.toggle("settled", isSettled);
  if (line.textContent !== text) line.textContent = text;
}

export function toast(text) {
  toastBox.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => toastBox.textContent = "", TOAST_TIME);
}

/** With `afterwards`, that and the page's state take the place of `text` when the page is back. */
export function warn(text, afterwards) {
  lead = afterwards;
  show(text);
}

export function clearNotices() {
  toast("");
  warn("");
}

export const hasNotice = () => !noticeBox.hidden;
export const awaitsOutcome = () => lead !== undefined;

/** A notice that has shown the page's state goes when that state is no longer known. */
function follow(state) {
  if (lead === undefined) return;
  if (state) show(`${lead} Current state: ${state}`, true);
  else if (noticeBox.classList.contains("settled")) warn("");
}

document.addEventListener("rendered", () => follow(document.querySelector("main").dataset.state));
document.addEventListener("offline", () => follow(""));
noticeBox.querySelector("button").addEventListener("click", clearNotices);
