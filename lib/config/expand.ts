/** Start-time expansion: `%(name)s` and `%%`, as in Python's `BasicInterpolation`. */
import { quoted } from "../base/text.ts";
import { detached, type Option } from "./ini.ts";
import { MAX_VALUE } from "./limits.ts";
import { pastedHint } from "./pasted.ts";
import { ConfigError } from "./problem.ts";

const MAX_DEPTH = 10;
/** A limit on the work of expanding one whole configuration, counted in characters. */
const MAX_WORK: number = 256 * 2 ** 20;
/** Each reference counts for this many characters. */
const REFERENCE_COST = 64;

type LookUp = (name: string) => Option | undefined;

export class Expander {
  /** The options that some value has referred to. */
  readonly referenced: Set<string> = new Set();
  work = 0;

  expand(option: Option, lookUp: LookUp, depth: number = 1): string {
    const { value, place } = option;
    if (!value.includes("%")) return value;
    const fail = (message: string): never => {
      throw new ConfigError(place, message + pastedHint(value));
    };
    if (depth > MAX_DEPTH) {
      fail(`%(name)s expansions nest more than ${MAX_DEPTH} deep; does it refer to itself?`);
    }

    let size = value.length;
    this.work += size;
    return value.replace(
      /%(?:%|\(([^)]{1,200})\)s)?/g,
      (match: string, reference?: string): string => {
        if (match === "%%") return "%";
        if (reference === undefined) {
          return fail(
            'a "%" must be followed by "%" or "(name)s"; write "%%" for a percent sign, and ' +
              '"%%(host)s" for the host in a checker',
          );
        }
        const name = reference.toLowerCase();
        const target = lookUp(name) ??
          fail(
            `it refers to the option ${quoted(reference, 32)}, which is not set; ` +
              'a run-time value in a checker is written "%%(name)s"',
          );
        if (!this.referenced.has(name)) this.referenced.add(detached(name));
        const text = this.expand(target, lookUp, depth + 1);
        size += text.length;
        this.work += text.length + REFERENCE_COST;
        if (size > MAX_VALUE || this.work > MAX_WORK) fail("its expansion is too large");
        return text;
      },
    );
  }
}
