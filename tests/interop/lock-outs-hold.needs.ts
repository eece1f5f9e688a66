import { ensureEtcd } from "../support/etcd.ts";
import { ensureSshd } from "../support/sshd.ts";

await ensureEtcd();
await ensureSshd();
