import { ensureSshServers, SUITES } from "../support/ssh-servers.ts";
import { ensureSshd } from "../support/sshd.ts";

await ensureSshd();
for (const suite of SUITES) await ensureSshServers(suite);
