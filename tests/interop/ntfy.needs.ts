import { ensureRoot } from "../support/debian-root.ts";

await ensureRoot("ntfy");
