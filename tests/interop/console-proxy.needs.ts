import { ensureNginx } from "../support/nginx.ts";

await ensureNginx();
