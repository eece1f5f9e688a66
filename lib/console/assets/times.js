// Keeps ages and countdowns current. They go by the server's clock, whatever this device's says.
let skew = 0;

/** Never later than the true time, since the page took a while to arrive. */
export const serverTime = () => Date.now() + skew;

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

document.addEventListener("rendered", () => {
  skew = document.querySelector("main").dataset.now - Date.now();
  tick();
});
setInterval(tick, 1000);
