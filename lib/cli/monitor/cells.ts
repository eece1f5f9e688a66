/** Fits text into terminal cells. */
import { printable } from "../../base/text.ts";

const WIDE =
  /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;
const INVISIBLE = /[\p{Mn}\p{Me}\p{Cf}]/u;

function cellsOf(character: string): number {
  if (character < "\u0300") return 1;
  return INVISIBLE.test(character) ? 0 : WIDE.test(character) ? 2 : 1;
}

export function widthOf(text: string): number {
  return [...printable(text)].reduce((width, character) => width + cellsOf(character), 0);
}

/** `text`, made safe to print, in rows of at most `width` cells. There is always one. */
function cut(text: string, width: number): string[] {
  const rows = [""];
  let used = 0;
  for (const character of printable(text)) {
    const cells = cellsOf(character);
    if ((used += cells) > width && used > cells) {
      rows.push("");
      used = cells;
    }
    rows[rows.length - 1] += character;
  }
  return rows;
}

/** Like `cut`, but between words where that can be done. Rows after the first are indented. */
export function wrap(text: string, width: number, indent: number = 0): string[] {
  const margin = " ".repeat(indent < width / 2 ? indent : 0);
  const rows: string[] = [];
  let row = "";
  for (const word of printable(text).match(/ *[^ ]+/g) ?? []) {
    const bare = word.trimStart();
    if (widthOf(row + word) <= width) row += word;
    else if (row !== "" && widthOf(margin + bare) <= width) {
      rows.push(row);
      row = margin + bare;
    } else {
      const [head = "", ...tail] = cut(row + word, width);
      const rest = tail.length === 0 ? [] : cut(tail.join(""), width - margin.length);
      rows.push(head, ...rest.map((piece) => margin + piece));
      row = rows.pop()!;
    }
  }
  return [...rows, row];
}

/** Exactly `width` cells of `text`. */
export function fit(text: string, width: number, filler: string = " "): string {
  const [row = ""] = cut(text, width);
  return row + filler.repeat(Math.max(width - widthOf(row), 0));
}
