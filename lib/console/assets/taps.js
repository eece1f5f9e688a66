// Ignores a tap on a request, or on a machine's box, that has only just taken the place of another.
import { toast } from "./notices.js";

/** How long someone may take from seeing a thing to tapping it. */
const REACTION_TIME = 1000;
const GUARDED = 'main a[href^="/requests/"], .select';

const subjectOf = (element) => element.href ?? element.dataset.key;

/** Where each guarded element stood before each of the latest renderings. */
let layouts = [];
let places = [];
let shownUrl = location.href;
let pressedAt = 0;

document.addEventListener("rendering", () => {
  places = [...document.querySelectorAll(GUARDED)].map((element) => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return { subject: subjectOf(element), x: x + scrollX, y: y + scrollY, width, height };
  });
});

document.addEventListener("rendered", () => {
  // A change that comes from the user's own search surprises nobody.
  layouts = shownUrl === location.href ? [...layouts.slice(-9), { at: Date.now(), places }] : [];
  shownUrl = location.href;
});

document.addEventListener("pointerdown", () => pressedAt = Date.now());

document.addEventListener("click", (event) => {
  const tapped = event.target.closest(GUARDED);
  const isByKeyboard = event.detail === 0;
  if (!tapped || isByKeyboard) return;
  const wasAnother = ({ subject, x, y, width, height }) =>
    subject !== subjectOf(tapped) && event.pageX >= x && event.pageX < x + width &&
    event.pageY >= y && event.pageY < y + height;
  const recent = layouts.filter(({ at }) => at > pressedAt - REACTION_TIME);
  if (!recent.some(({ places }) => places.some(wasAnother))) return;
  event.preventDefault();
  toast("The list changed as you tapped. Look again.");
});
