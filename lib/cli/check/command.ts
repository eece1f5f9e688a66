/** `mandos --check`: one line a check, and a non-zero status if any failed. */
import { reasonOf } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import type { ServerSettings } from "../../config/server-conf.ts";
import { print } from "../arguments.ts";
import { checkHost } from "./host-checks.ts";
import type { Report } from "./report.ts";
import { SELF_TESTS } from "./self-tests.ts";

/** Without `flags`, only the program is tested, and not the host. */
export async function check(flags?: Partial<ServerSettings>): Promise<number> {
  let status = 0;
  const report: Report = (verdict, text) => {
    if (verdict === "FAIL") status = 1;
    print(`${verdict.padEnd(5)}${printable(text)}`);
  };
  for (const test of SELF_TESTS) {
    try {
      await test.run();
      report("ok", test.name);
    } catch (error) {
      report("FAIL", `${test.name}: ${reasonOf(error).split("\n", 1)[0]}`);
    }
  }
  if (flags !== undefined) await checkHost(flags, report);
  return status;
}
