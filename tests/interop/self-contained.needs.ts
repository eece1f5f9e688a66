import { ensurePackages } from "../../packaging/tools.ts";

await ensurePackages(["strace"]);
