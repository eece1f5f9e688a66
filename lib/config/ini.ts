/** The INI dialect of Python's `configparser`, with its default settings. */
import type { Decoded } from "./decode.ts";
import { MAX_OPTIONS, MAX_VALUE } from "./limits.ts";
import { nameDoubt, pastedHint } from "./pasted.ts";
import { ConfigError, located, type Place, showableName, type Warn } from "./problem.ts";

export type Option = { readonly value: string; readonly place: Place };
export type IniOptions = ReadonlyMap<string, Option>;
export type IniSection = {
  readonly name: string;
  readonly place: Place;
  readonly options: IniOptions;
};
export type Ini<Sections = readonly IniSection[]> = {
  readonly defaults: IniOptions;
  readonly sections: Sections;
};
/** Its sections are parsed one by one as they are asked for, and faults are thrown then. */
export type LazyIni = Ini<Iterable<IniSection>>;

/** Python's idea of white space, and the byte-order mark that joining files leaves inside one. */
function isSpace(code: number): boolean {
  if (code <= 0x20) return code >= 0x1c || (code >= 0x09 && code <= 0x0d);
  return code >= 0x85 && (code === 0x85 || /\s/.test(String.fromCharCode(code)));
}

/** What lies from `start` to `end`, without white space around it. */
function stripped(text: string, start: number, end: number): string {
  while (start < end && isSpace(text.charCodeAt(start))) start++;
  while (end > start && isSpace(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

/** Copies a string, since a slice keeps the whole file in memory. V8 copies short ones itself. */
export function detached(text: string): string {
  return text.length < 13 ? text : JSON.parse(JSON.stringify(text));
}

const SEPARATOR = /[\u2028\u2029]/;
const NO_LINE_END = "a Unicode separator (U+2028 or U+2029) here does not end the line";

/** What is probably a mistake in `header`, the whole line that opens the section `name`. */
function headerDoubt(name: string, header: string): string | undefined {
  const pasted = nameDoubt(name);
  if (pasted !== undefined) return pasted;
  if (name !== "DEFAULT" && name.trim().toUpperCase() === "DEFAULT") {
    return "only [DEFAULT], in capitals and with no spaces, holds for other sections";
  }
  if (name !== name.trim()) return "the spaces inside the brackets are part of its name";
  if (/^[^[]*\]/.test(name)) return 'its name goes up to the last "]" on the line';
  const rest = header.slice(name.length + 2);
  if (/^\s*[^\s#;]/.test(rest)) return `the text after the header is ignored${pastedHint(rest)}`;
}

type OpenOption = { value: string; readonly place: Place };
type OpenSection = IniSection & { readonly options: Map<string, OpenOption> };

class Parser {
  readonly defaults: Map<string, OpenOption> = new Map();
  /** Where in the text the next line starts. */
  at = 0;
  readonly #text: string;
  readonly #lossy: boolean;
  /** Whether any line can have a bad character. Most files skip that check. */
  readonly #suspect: boolean;
  #line = 0;
  #section?: OpenSection;
  #option?: OpenOption;
  #optionIndent = 0;
  /** The lines of the open option's value, and their total length. */
  #lines: string[] = [];
  #length = 0;
  readonly #hasSeparators: boolean;
  readonly #headerLines = new Map<string, number>();

  constructor({ text, lossy }: Decoded, readonly file: string, readonly warn?: Warn) {
    this.#text = text;
    this.#lossy = lossy;
    this.#suspect = lossy || text.includes("\0");
    this.#hasSeparators = SEPARATOR.test(text);
  }

  /** The next whole section, which may be a [DEFAULT]. */
  next(): IniSection | undefined {
    let blankLines = 0;
    for (const text = this.#text; this.at < text.length;) {
      const start = text.charCodeAt(this.at) === 0xfeff ? this.at + 1 : this.at;
      let end = text.indexOf("\n", start);
      if (end < 0) end = text.length;
      this.at = end + 1;
      this.#line++;

      let first = start;
      while (first < end && isSpace(text.charCodeAt(first))) first++;
      if (first === end) blankLines++;
      if (first === end) continue;
      const content = stripped(text, first, end);
      if (this.#hasSeparators && SEPARATOR.test(content)) this.#doubt(NO_LINE_END);
      if (content[0] === "#" || content[0] === ";") continue;
      if (this.#suspect) this.#checkCharacters(content);

      if (this.#option !== undefined && first - start > this.#optionIndent) {
        this.#continueOption(blankLines === 0 ? content : "\n".repeat(blankLines) + content);
      } else if (content[0] === "[" && content.lastIndexOf("]") > 1) {
        const finished = this.#closeSection();
        this.#openSection(detached(content.slice(1, content.lastIndexOf("]"))));
        this.#doubt(headerDoubt(this.#section!.name, content));
        if (finished !== undefined) return finished;
      } else {
        this.#openOption(content);
        this.#optionIndent = first - start;
      }
      blankLines = 0;
    }
    return this.#closeSection();
  }

  get inDefaults(): boolean {
    return this.#section?.name === "DEFAULT";
  }

  /** No message quotes the line, which may be part of a secret. */
  #fail(message: string, option?: string): never {
    const section = this.#section?.name;
    throw new ConfigError({ file: this.file, line: this.#line, section, option }, message);
  }

  #doubt(message: string | undefined): void {
    if (message === undefined) return;
    this.warn?.(
      located({ file: this.file, line: this.#line, section: this.#section?.name }, message),
    );
  }

  #checkCharacters(content: string): void {
    if (this.#lossy && content.includes("\ufffd")) {
      this.#fail("this is not UTF-8; save the file as UTF-8");
    }
    if (content.includes("\0")) {
      this.#fail("there is a NUL character here; this must be a text file");
    }
  }

  #openSection(name: string): void {
    const place = { file: this.file, line: this.#line, section: name };
    this.#section = { name, place, options: name === "DEFAULT" ? this.defaults : new Map() };
    if (this.inDefaults) return;
    const earlier = this.#headerLines.get(name);
    if (earlier !== undefined) this.#fail(`it is already on line ${earlier}; rename or remove one`);
    this.#headerLines.set(name, this.#line);
  }

  #closeSection(): IniSection | undefined {
    this.#closeOption();
    const section = this.#section;
    this.#section = undefined;
    return section;
  }

  #openOption(content: string): void {
    this.#closeOption();
    const { name: section, options } = this.#section ??
      this.#fail(`expected a section header, such as [DEFAULT], first${pastedHint(content)}`);
    const delimiter = content.search(/[=:]/);
    if (delimiter <= 0) {
      const hint = pastedHint(content) || "; a line that continues a value must be indented";
      this.#fail(`expected "option = value"${hint}`);
    }
    const name = stripped(content, 0, delimiter).toLowerCase();
    const value = stripped(content, delimiter + 1, content.length);
    const earlier = options.get(name)?.place.line;
    if (earlier !== undefined) {
      const message = `it is given twice, first on line ${earlier}; remove one`;
      this.#fail(message, showableName(name, value));
    }
    if (options.size === MAX_OPTIONS) this.#fail(`it has more than ${MAX_OPTIONS} options`);
    this.#option = { value, place: { file: this.file, line: this.#line, section, option: name } };
    options.set(name, this.#option);
    this.#length = 0;
    this.#count(value.length);
  }

  #continueOption(line: string): void {
    if (this.#lines.length === 0) this.#lines.push(this.#option!.value);
    this.#lines.push(line);
    this.#count(line.length + 1);
  }

  #count(characters: number): void {
    this.#length += characters;
    if (this.#length > MAX_VALUE) this.#fail(`a value is longer than ${MAX_VALUE} characters`);
  }

  #closeOption(): void {
    if (this.#lines.length > 0) {
      this.#option!.value = this.#lines.join("\n");
      this.#lines = [];
    }
    this.#option = undefined;
  }
}

function* sectionsOf(parser: Parser): Generator<IniSection> {
  for (let section; (section = parser.next());) if (section.name !== "DEFAULT") yield section;
}

/** Parses one section at a time, so that a large file's sections are never all in memory. */
export function scanIni({ text, lossy }: Decoded, file: string, warn?: Warn): LazyIni {
  const decoded = { text: text.includes("\r") ? text.replace(/\r\n?/g, "\n") : text, lossy };
  // A [DEFAULT] also holds for the sections above it, so a first pass goes as far as the last one.
  const last = decoded.text.lastIndexOf("[DEFAULT]");
  const first = new Parser(decoded, file);
  while ((first.at <= last || first.inDefaults) && first.next());
  return { defaults: first.defaults, sections: sectionsOf(new Parser(decoded, file, warn)) };
}

export function parseIni(decoded: Decoded, file: string, warn?: Warn): Ini {
  const { defaults, sections } = scanIni(decoded, file, warn);
  return { defaults, sections: [...sections] };
}
