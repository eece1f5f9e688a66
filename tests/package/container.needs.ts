import { ensureSystemLayer } from "../support/podman.ts";

await ensureSystemLayer();
