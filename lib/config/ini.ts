/** The INI dialect of Python's `configparser`, with its default settings. */
import type { Decoded } from "./decode.ts";
import { ConfigError, type Place, showableName } from "./problem.ts";

export type Option = { readonly value: string; readonly place: Place };
export type Options = ReadonlyMap<string, Option>;
export type Section = { readonly name: string; readonly place: Place; readonly options: Options };
export type Ini = { readonly defaults: Options; readonly sections: readonly Section[] };

/** Python's idea of white space, and the byte-order mark that joining files leaves inside one. */
function isSpace(code: number): boolean {
  if (code <= 0x20) return code >= 0x1c || (code >= 0x09 && code <= 0x0d);
  return code >= 0x85 && (code === 0x85 || /\s/.test(String.fromCharCode(code)));
}

function indentOf(text: string): number {
  let indent = 0;
  while (indent < text.length && isSpace(text.charCodeAt(indent))) indent++;
  return indent;
}

function strip(text: string): string {
  let end = text.length;
  while (end > 0 && isSpace(text.charCodeAt(end - 1))) end--;
  return text.slice(Math.min(indentOf(text), end), end);
}

/** Every line, whichever line end it has, without holding them all at once. */
function* linesOf(text: string): Generator<string> {
  const lineEnd = /\r\n?|\n|$/g;
  for (let start = 0; start < text.length; start = lineEnd.lastIndex) {
    lineEnd.lastIndex = start;
    const { index } = lineEnd.exec(text)!;
    yield text.slice(text[start] === "\ufeff" ? start + 1 : start, index);
  }
}

type OpenOption = { value: string; readonly place: Place };
type OpenSection = Section & { readonly options: Map<string, OpenOption> };

export function parseIni({ text, lossy }: Decoded, file: string): Ini {
  const defaults = new Map<string, OpenOption>();
  const sections = new Map<string, OpenSection>();
  let section: OpenSection | undefined;
  let option: OpenOption | undefined;
  let optionIndent = 0;
  let blankLines = 0;
  let line = 0;

  const fail = (message: string, name?: string): never => {
    throw new ConfigError({ file, line, section: section?.name, option: name }, message);
  };

  const openSection = (name: string): OpenSection => {
    const place = { file, line, section: name };
    if (name === "DEFAULT") return { name, place, options: defaults };
    const earlier = sections.get(name)?.place.line;
    if (earlier !== undefined) {
      throw new ConfigError(place, `it is already on line ${earlier}; rename or remove one`);
    }
    const opened = { name, place, options: new Map() };
    sections.set(name, opened);
    return opened;
  };

  // No message quotes the line, which may be part of a secret.
  const openOption = (content: string): OpenOption => {
    if (section === undefined) return fail("expected a section header, such as [DEFAULT], first");
    const delimiter = content.search(/[=:]/);
    if (delimiter <= 0) {
      return fail('expected "option = value"; a line that continues a value must be indented');
    }
    const name = strip(content.slice(0, delimiter)).toLowerCase();
    const value = strip(content.slice(delimiter + 1));
    const earlier = section.options.get(name)?.place.line;
    if (earlier !== undefined) {
      fail(`it is given twice, first on line ${earlier}; remove one`, showableName(name, value));
    }
    const opened = { value, place: { file, line, section: section.name, option: name } };
    section.options.set(name, opened);
    return opened;
  };

  for (const raw of linesOf(text)) {
    line++;
    const content = strip(raw);
    if (content === "") blankLines++;
    if (content === "" || content[0] === "#" || content[0] === ";") continue;
    if (lossy && content.includes("\ufffd")) fail("this is not UTF-8; save the file as UTF-8");
    if (content.includes("\0")) fail("there is a NUL character here; this must be a text file");

    const indent = indentOf(raw);
    const headerEnd = content[0] === "[" ? content.lastIndexOf("]") : -1;
    if (option !== undefined && indent > optionIndent) {
      option.value += "\n".repeat(blankLines + 1) + content;
    } else if (headerEnd > 1) {
      section = openSection(content.slice(1, headerEnd));
      option = undefined;
    } else {
      option = openOption(content);
      optionIndent = indent;
    }
    blankLines = 0;
  }
  return { defaults, sections: [...sections.values()] };
}
