/** Collects the clients of each file in order, and checks for duplicate names and keys. */
import type { ClientConfig } from "../clients/settings.ts";
import { CLIENT_OPTIONS, type SectionReader } from "./client-section.ts";
import { warnOfIndentation } from "./indentation.ts";
import type { IniOptions, LazyIni } from "./ini.ts";
import { MAX_CLIENTS } from "./limits.ts";
import { isOpenPgp, type Wrapping, WRAPPING_PHRASES, wrappingOf } from "./openpgp.ts";
import { ConfigError, located, type Place, someOf, type Warn } from "./problem.ts";
import { UnknownOptions } from "./unknown-options.ts";

/** Far more than mandos-keygen prints. A fleet may share one large file, which is slow to search. */
const LARGEST_WRAPPED: number = 16 * 1024;

/** Each key ID in a file that cannot be parsed, with the section that it stands under. */
function* keysIn(text: string): Generator<[keyId: string, section: string]> {
  let section = "";
  const clues =
    /^[ \t\ufeff]*(?:\[(.+)\]|(?:[^#;\s].*?[=: \t])?((?:[\da-f] ?){64})[ \t]*(?:[#;].*)?$)/gim;
  for (const [, header, digits] of text.matchAll(clues)) {
    if (header !== undefined) section = header;
    else yield [digits!.replaceAll(" ", "").toUpperCase(), section];
  }
}

export class Enrolment {
  readonly #byName = new Map<string, Pick<Place, "file" | "line">>();
  /** The name of the first section with each key. */
  readonly #byKey = new Map<string, string>();
  readonly #inSkipped = new Map<string, { readonly file: string; readonly section: string }>();
  readonly #unknown = new UnknownOptions(CLIENT_OPTIONS);
  /** The names of the clients whose secret is not OpenPGP data, by what it is instead. */
  readonly #notOpenPgp = new Map<Wrapping | undefined, string[]>();
  #sections = 0;

  constructor(readonly reader: SectionReader, readonly warn: Warn) {}

  /** Returns the clients of a file. If it throws, nothing of the file has been recorded. */
  add(ini: LazyIni, inherited?: IniOptions): ClientConfig[] {
    const clients: ClientConfig[] = [];
    const [sections, rollBack] = [this.#sections, this.reader.checkpoint()];
    const defaults = inherited === undefined ? [ini.defaults] : [ini.defaults, inherited];
    try {
      this.#lookThrough(ini.defaults);
      for (const section of ini.sections) {
        if (++this.#sections > MAX_CLIENTS) {
          throw new ConfigError(section.place, `there are more than ${MAX_CLIENTS} sections`);
        }
        this.#lookThrough(section.options);
        const client = this.reader.read(section, defaults);
        if (client !== undefined && this.#admit(client, section.place)) clients.push(client);
      }
    } catch (error) {
      for (const { name, keyId } of clients) {
        this.#byName.delete(name);
        if (this.#byKey.get(keyId) === name) this.#byKey.delete(keyId);
      }
      this.#sections = sections;
      rollBack();
      throw error;
    }
    for (const { name, secret } of clients) {
      if (secret.length === 0 || isOpenPgp(secret)) continue;
      const wrapping = secret.length > LARGEST_WRAPPED ? undefined : wrappingOf(secret);
      if (!this.#notOpenPgp.has(wrapping)) this.#notOpenPgp.set(wrapping, []);
      this.#notOpenPgp.get(wrapping)!.push(name);
    }
    return clients;
  }

  #lookThrough(options: IniOptions): void {
    this.#unknown.lookThrough(options);
    warnOfIndentation(options, CLIENT_OPTIONS, this.warn);
  }

  #admit({ name, keyId }: ClientConfig, place: Place): boolean {
    const twin = this.#byName.get(name);
    if (twin !== undefined) {
      const message = `it is already in ${twin.file}, line ${twin.line}; rename or remove one`;
      throw new ConfigError(place, message);
    }
    const owner = this.#byKey.get(keyId);
    const skipped = this.#inSkipped.get(keyId);
    if (owner !== undefined) {
      this.warn(located(place, `its key_id is also that of [${owner}], which gets served`));
    } else if (skipped !== undefined && skipped.section !== name) {
      // That machine would get this section's secret, without the skipped section's guards.
      const message =
        `it is left out, since its key_id comes first in ${skipped.file}, which is skipped`;
      this.warn(located(place, message));
      return false;
    } else if (keyId !== "") this.#byKey.set(keyId, name);
    this.#byName.set(name, { file: place.file, line: place.line });
    return true;
  }

  /** Records the key IDs in a skipped file, so that no later section is served for them. */
  reserveKeys(file: string, text: string): void {
    for (const [keyId, section] of keysIn(text)) {
      if (!this.#inSkipped.has(keyId)) this.#inSkipped.set(keyId, { file, section });
    }
  }

  warnOfUnknownOptions(): void {
    this.#unknown.report(this.reader.expander.referenced, this.warn);
  }

  warnOfSecrets(): void {
    for (const [wrapping, group] of this.#notOpenPgp) {
      const names = someOf(group);
      const what = wrapping ? ` but ${WRAPPING_PHRASES[wrapping]}` : ", or is cut short";
      const advice = wrapping
        ? 'The base64 from mandos-keygen goes in "secret", and a secfile holds it decoded'
        : '"mandos-keygen --password" makes one';
      this.warn(
        `The secret of ${names} is not OpenPGP data${what}, so mandos-client cannot decrypt it. ` +
          advice,
      );
    }
  }
}
