/** How a check says what it found. */
import { UserError } from "../../base/errors.ts";

export type Report = (verdict: "ok" | "note" | "warn" | "FAIL", text: string) => void;

/** Undefined if `check` found a fault, which has then been reported. */
export async function reported<T>(
  report: Report,
  check: () => T | Promise<T>,
): Promise<T | undefined> {
  try {
    return await check();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    report("FAIL", error.message);
  }
}

export function isAbsent(path: string): boolean {
  try {
    Deno.statSync(path);
    return false;
  } catch (error) {
    return error instanceof Deno.errors.NotFound;
  }
}
