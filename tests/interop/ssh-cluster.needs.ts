import { ensureEtcd } from "../support/etcd.ts";

await ensureEtcd();
