import { ensureEtcd } from "../support/etcd.ts";
import { ensureReleasedIfPossible } from "../support/released.ts";

await ensureEtcd();
await ensureReleasedIfPossible("2.1.0");
