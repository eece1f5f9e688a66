import assert from "node:assert/strict";
import { causePhrase } from "../../lib/clients/causes.ts";
import { lockOutPhrase } from "../../lib/report/phrases.ts";

Deno.test("each cause has one wording, which the log makes a sentence of", () => {
  for (
    const [lockOut, phrase, sentence] of [
      [{ cause: "timeout", server: "b" }, "timed out on b", "it *"],
      [{ cause: "downtime" }, "timed out while the server was down", "it *"],
      [{ cause: "downtime", server: "b" }, "timed out while b was down", "it *"],
      [
        { cause: "operator", uid: 0, server: "b" },
        "disabled by an operator (uid 0) on b",
        "it was *",
      ],
      [{ cause: "operator", user: "al" }, "disabled by an operator (al)", "it was *"],
      [{ cause: "config" }, "disabled by the configuration", "it was *"],
      [{ cause: "imported" }, "disabled on the Python server", "it was *, which kept no cause"],
    ]
  ) {
    assert.equal(causePhrase(lockOut), phrase);
    assert.equal(lockOutPhrase(undefined, lockOut), sentence.replace("*", phrase));
  }
});
