import { ensureEtcds } from "../support/etcd.ts";

await ensureEtcds();
