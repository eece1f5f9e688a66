/** Warnings about options that mean nothing to the server. */
import { counted } from "../base/text.ts";
import { detached, type IniOptions } from "./ini.ts";
import { foreignCharacter } from "./pasted.ts";
import { located, type Place, showableName, type Warn } from "./problem.ts";

/** Names beyond these are only counted. */
const MAX_NAMES = 1000;

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(row[j]! + (a[i] === b[j] ? 0 : 1), row[j + 1]! + 1, next[j]! + 1));
    }
    row = next;
  }
  return row[b.length]!;
}

export class UnknownOptions {
  readonly #found = new Map<string, { readonly first: Place; others: number }>();
  #beyond = 0;

  constructor(readonly known: readonly string[]) {}

  lookThrough(options: IniOptions): void {
    options.forEach(({ value, place }, name) => {
      if (this.known.includes(name)) return;
      const found = this.#found.get(name);
      if (found !== undefined) found.others++;
      else if (this.#found.size === MAX_NAMES) this.#beyond++;
      else {
        const own = detached(name);
        const first = { ...place, option: showableName(own, value) };
        this.#found.set(own, { first, others: 0 });
      }
    });
  }

  #advice(name: string | undefined): string {
    if (name === undefined) return ". If it continues a secret, indent it";
    const near = this.known.find((candidate) => editDistance(name, candidate) <= 2);
    return near === undefined ? "" : `. Did you mean "${near}"?`;
  }

  /** An option that another one refers to is somebody's variable, not a mistake. */
  report(referenced: ReadonlySet<string>, warn: Warn): void {
    for (const [name, { first, others }] of this.#found) {
      if (referenced.has(name)) continue;
      const more = others === 0 ? "" : ` here and in ${counted(others, "more section")}`;
      const character = foreignCharacter(name);
      const cause = character === undefined ? "" : `; its name holds ${character}`;
      warn(located(first, `unknown option, ignored${more}${cause}${this.#advice(first.option)}`));
    }
    if (this.#beyond > 0) warn(`There are ${this.#beyond} more options of unknown names`);
  }
}
