/** Durations in milliseconds: RFC 3339 appendix A ("PT5M"), or the old form ("5m 30s"). */
import { UserError } from "../base/errors.ts";
import { DAY, HOUR, MINUTE, SECOND, WEEK } from "../base/time.ts";
import { shown } from "./values.ts";

/** The grammar lets no unit be skipped between two that are given. */
const DATE = String.raw`\d+Y(?:\d+M(?:\d+D)?)?|\d+M(?:\d+D)?|\d+D`;
const TIME = String.raw`T(?:\d+H(?:\d+M(?:\d+S)?)?|\d+M(?:\d+S)?|\d+S)`;
const RFC_3339 = new RegExp(String.raw`^P(?:(?:${DATE})(?:${TIME})?|${TIME}|\d+W)$`);

type Units = Readonly<Record<string, number>>;
const DATE_UNITS: Units = { Y: 52 * WEEK, M: 4 * WEEK, W: WEEK, D: DAY };
const TIME_UNITS: Units = { H: HOUR, M: MINUTE, S: SECOND };
const OLD_UNITS: Units = { w: WEEK, d: DAY, h: HOUR, m: MINUTE, s: SECOND };

const MAX_LENGTH = 200;

function total(text: string, units: Units): number {
  let sum = 0;
  for (const [, count, unit] of text.matchAll(/([+-]?[\d_]+)([A-Za-z])/g)) {
    sum += Number(count!.replaceAll("_", "")) * units[unit!]!;
  }
  return sum;
}

/** The result may be negative or huge. An empty text is zero, as it is to the Python server. */
export function parseDuration(text: string): number {
  if (text.length <= MAX_LENGTH) {
    text = text.normalize("NFKC"); // Python reads full-width digits too.
    if (RFC_3339.test(text)) {
      const [date = "", time = ""] = text.split("T");
      return total(date, DATE_UNITS) + total(time, TIME_UNITS);
    }
    const terms = text.split(/\s+/).filter(Boolean);
    if (terms.every((term) => /^[+-]?\d+(_\d+)*[smhdw]$/.test(term))) return total(text, OLD_UNITS);
  }

  throw new UserError(
    /^\d{1,20}$/.test(text)
      ? `${shown(text)} has no unit; write "PT${text}S" for seconds or "PT${text}M" for minutes`
      : `${shown(text)} is not a duration; write one like "PT5M", "PT1H0M30S", "P2D" or "5m 30s"`,
  );
}
