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

/** A decoder that is not `fatal` is many times faster. Byte-order marks are left to the parser. */
const UTF_8 = new TextDecoder("utf-8", { ignoreBOM: true });

function decodeAs(encoding: string, bytes: Uint8Array): Decoded {
  const text = (encoding === "utf-8" ? UTF_8 : new TextDecoder(encoding)).decode(bytes);
  try {
    if (text.includes("\ufffd")) new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return { text, lossy: false };
  } catch {
    return { text, lossy: true };
  }
}

/** A file starts with a byte-order mark or an ASCII character, and either gives the encoding away. */
function encodingOf(bytes: Uint8Array): string {
  const start = bytes.subarray(0, 4).toHex();
  if (/^(fffe0000|(?!00)..000000)/.test(start)) return "utf-32le";
  if (/^(0000feff|000000(?!00))/.test(start)) return "utf-32be";
  if (/^(fffe|(?!00)..00)/.test(start)) return "utf-16le";
  return /^(feff|00(?!00))/.test(start) ? "utf-16be" : "utf-8";
}

export function decodeText(bytes: Uint8Array): Decoded {
  const encoding = encodingOf(bytes);
  if (!encoding.startsWith("utf-32")) return decodeAs(encoding, bytes);
  return { text: utf32(bytes, encoding === "utf-32le"), lossy: true };
}
