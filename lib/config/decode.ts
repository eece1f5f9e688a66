/** Turns a config file's bytes into text, whichever Unicode encoding an editor saved it in. */

export type Decoded = {
  readonly text: string;
  /** A U+FFFD in `text` stands for bytes that could not be decoded. */
  readonly lossy: boolean;
};

function utf32(bytes: Uint8Array, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const pieces: string[] = [];
  for (let at = 0; at + 4 <= bytes.length;) {
    const codes: number[] = [];
    for (; at + 4 <= bytes.length && codes.length < 8192; at += 4) {
      const code = view.getUint32(at, littleEndian);
      codes.push(code > 0x10ffff ? 0xfffd : code);
    }
    pieces.push(String.fromCodePoint(...codes));
  }
  return pieces.join("");
}

/** One that is not `fatal` is many times faster. */
const UTF_8 = new TextDecoder();

function decodeAs(encoding: string, bytes: Uint8Array): Decoded {
  const text = (encoding === "utf-8" ? UTF_8 : new TextDecoder(encoding)).decode(bytes);
  try {
    if (text.includes("\ufffd")) new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return { text, lossy: false };
  } catch {
    return { text, lossy: true };
  }
}

export function decodeText(bytes: Uint8Array): Decoded {
  // A file starts with a byte-order mark or an ASCII character, and either gives the encoding away.
  const start = bytes.subarray(0, 4).toHex();
  if (/^(fffe0000|(?!00)..000000)/.test(start)) return { text: utf32(bytes, true), lossy: true };
  if (/^(0000feff|000000(?!00))/.test(start)) return { text: utf32(bytes, false), lossy: true };
  if (/^(fffe|(?!00)..00)/.test(start)) return decodeAs("utf-16le", bytes);
  return decodeAs(/^(feff|00(?!00))/.test(start) ? "utf-16be" : "utf-8", bytes);
}
