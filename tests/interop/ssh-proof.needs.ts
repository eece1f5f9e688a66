import { ensureSshd } from "../support/sshd.ts";

await ensureSshd();
