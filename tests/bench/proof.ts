/** What the checker that mandos-keygen writes costs. */
import { sleep } from "../support/process.ts";
import { responderKey, sshResponder } from "../support/ssh-responder.ts";
import { hostKey, keygenOptions, startSshd } from "../support/sshd.ts";
import { start } from "./subject.ts";
import { costOfCheck, soak } from "./upkeep.ts";

/** Few enough for `ssh-keyscan` and sshd to keep up. */
export async function cost(kind) {
  const key = await hostKey("ecdsa-256");
  await using _sshd = await startSshd({ keys: [key], address: "0.0.0.0" });
  const options = `${keygenOptions(key.line)}interval = 10s\n`;
  await using server = await start(kind, 100, { metrics: true, options });
  await sleep(15_000);
  return {
    "`mandos-keygen`'s SSH checker against sshd: CPU a check": await costOfCheck(server, 30),
  };
}

/** Two cores cannot play 10,000 machines' sshd, so a small responder signs for them all. */
export async function largeSoak(kind) {
  const key = responderKey();
  using _responder = sshResponder({ key }, { hostname: "0.0.0.0", port: 22 });
  await using server = await start(kind, 10_000, {
    metrics: true,
    options: keygenOptions(key.line),
  });
  return await soak(server, "10,000 checked by the SSH proof");
}
