/** Values that the cluster keeps in the state. They are saved with the changes that caused them. */
import type { LedgerEntry } from "./encode.ts";

export class Ledger {
  readonly #values: Map<string, unknown>;
  readonly #unsaved = new Set<string>();
  readonly #onChange: () => void;

  constructor(values: Iterable<readonly [string, unknown]>, onChange: () => void) {
    this.#values = new Map(values);
    this.#onChange = onChange;
  }

  /** As it came from the file, so its shape is not known. */
  get(key: string): unknown {
    return this.#values.get(key);
  }

  entries(): [string, unknown][] {
    return [...this.#values];
  }

  /** `value` is plain JSON, and undefined deletes the key. */
  set(key: string, value: unknown): void {
    if (value === undefined) this.#values.delete(key);
    else this.#values.set(key, value);
    this.#unsaved.add(key);
    this.#onChange();
  }

  /** What has changed since this was last called. */
  takeUnsaved(): LedgerEntry[] {
    const entries = [...this.#unsaved].map((key): LedgerEntry =>
      this.#values.has(key) ? [key, this.#values.get(key)] : [key]
    );
    this.#unsaved.clear();
    return entries;
  }
}
