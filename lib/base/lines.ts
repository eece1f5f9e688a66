/** Splits UTF-8 that arrives in chunks into lines, which are given without their line feeds. */
export class LineSplitter {
  readonly #decoder = new TextDecoder();
  #partial = "";

  /** A line is cut short at `maxLength` characters, which also bounds what is buffered. */
  constructor(readonly maxLength: number = Infinity) {}

  /** The lines that `chunk` completes. */
  push(chunk: Uint8Array): string[] {
    const lines = this.#decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = this.#partial + lines[0];
    const cut = lines.map((line) => line.slice(0, this.maxLength));
    this.#partial = cut.pop()!;
    return cut;
  }

  /** The last line, if the input ended without a line feed. */
  end(): string[] {
    const last = (this.#partial + this.#decoder.decode()).slice(0, this.maxLength);
    return last === "" ? [] : [last];
  }
}

/** The lines of a stream, in one batch for each chunk that completes any. */
export async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  const splitter = new LineSplitter();
  for await (const chunk of chunks) {
    const lines = splitter.push(chunk);
    if (lines.length > 0) yield lines;
  }
  for (const line of splitter.end()) yield [line];
}
