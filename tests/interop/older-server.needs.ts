import { ensureReleasedIfPossible } from "../support/released.ts";

await ensureReleasedIfPossible("2.0.0");
