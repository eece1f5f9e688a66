import { ensureReleasedIfPossible } from "../support/released.ts";

await ensureReleasedIfPossible("2.1.0");
