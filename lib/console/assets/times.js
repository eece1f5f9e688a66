// Keeps ages and countdowns current. They go by the server's clock, whatever this device's says.
/** The server's clock less this device's. */
let skew = document.querySelector("main").dataset.now - Date.now();

/** A little behind the true time, since the page took a while to arrive. */
export const serverTime = () => Date.now() + skew;

/**
 * The server's clock read `now` at some moment since this device's read `askedAt`. An open question
 * or a slow line can hold a page up for long, so a skew that fits that whole span is kept.
 */
export function learnTime(now, askedAt) {
  const [least, most] = [now - Date.now(), now - askedAt];
  if (skew < least || skew > most) skew = least;
}

/** The two largest units, as the server writes them: "3d 4h", "5m". */
function spoken(seconds) {
  const counts = [seconds / 86400, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60]
    .map(Math.floor);
  const first = counts.findIndex(Boolean);
  const parts = counts.map((count, at) => count && at <= first + 1 ? count + "dhms"[at] : "");
  return parts.filter(Boolean).join(" ") || "0s";
}

function tick() {
  for (const time of document.querySelectorAll("time")) {
    const since = (serverTime() - Date.parse(time.dateTime)) / 1000;
    const text = spoken(Math.max(time.className === "since" ? since : -since, 0));
    if (time.textContent !== text) time.textContent = text;
  }
}

document.addEventListener("rendered", tick);
setInterval(tick, 1000);
