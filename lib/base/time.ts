/** Lengths of time and instants, both in milliseconds, and their written forms. */

export const SECOND = 1000;
export const MINUTE: number = 60 * SECOND;
export const HOUR: number = 60 * MINUTE;
export const DAY: number = 24 * HOUR;
export const WEEK: number = 7 * DAY;

/** 5,000 years of 52 weeks, which keeps every expiry within four-digit years. */
export const MAX_DURATION: number = 5000 * 52 * WEEK;
const LAST_INSTANT: number = Date.UTC(9999, 11, 31);

const pad = (value: number, width: number): string => String(value).padStart(width, "0");

const THOUSANDTHS: readonly string[] = Array.from({ length: 1000 }, (_, value) => pad(value, 3));
/** Formatting a Date is slow, and a fleet's times share few seconds. */
const formatted = new Map<number, string>();

function isoSecond(second: number): string {
  let text = formatted.get(second);
  if (text !== undefined) return text;
  if (formatted.size >= 1000) formatted.clear();
  formatted.set(second, text = new Date(second * SECOND).toISOString().slice(0, -4));
  return text;
}

/** UTC to the microsecond, with no zone: 2026-12-20T06:18:08.476063. */
export function isoTime(instant: number): string {
  const whole = Math.floor(Math.min(instant, LAST_INSTANT));
  const micros = Math.min(Math.round((instant - Math.floor(instant)) * 1000), 999);
  const second = Math.floor(whole / SECOND);
  return isoSecond(second) + THOUSANDTHS[whole - second * SECOND] + THOUSANDTHS[micros];
}

/** Reads what `isoTime` wrote, with or without a final Z. NaN for anything else. */
export function parseIsoTime(text: string): number {
  const [, seconds, fraction = ""] =
    text.match(/^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,6}))?Z?$/) ?? [];
  return Date.parse(`${seconds ?? "none"}Z`) + Number(fraction.padEnd(6, "0")) / 1000;
}

/** For people: 2026-12-20 06:18:08 UTC. */
export function spokenTime(instant: number): string {
  return `${isoTime(instant).slice(0, 19).replace("T", " ")} UTC`;
}

type DurationParts = { days: number; hours: number; minutes: number; seconds: number };

export function partsOf(duration: number): DurationParts {
  return {
    days: Math.floor(duration / DAY),
    hours: Math.floor(duration % DAY / HOUR),
    minutes: Math.floor(duration % HOUR / MINUTE),
    seconds: Math.floor(duration % MINUTE / SECOND),
  };
}

/** The hours, minutes and seconds of a duration, without its days: 01:05:00. */
export function clockFace(duration: number): string {
  const { hours, minutes, seconds } = partsOf(duration);
  return [hours, minutes, seconds].map((part) => pad(part, 2)).join(":");
}

/** For people, in the two largest units: "3d 4h", "5m", "0.5s". */
export function spokenDuration(duration: number): string {
  if (duration < SECOND) return `${Math.max(Math.round(duration), 0) / SECOND}s`;
  const parts = Object.entries(partsOf(duration));
  const first = parts.findIndex(([, count]) => count > 0);
  return parts.slice(first, first + 2).filter(([, count]) => count > 0)
    .map(([unit, count]) => `${count}${unit[0]}`).join(" ");
}
