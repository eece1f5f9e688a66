import { VERSION } from "./lib/version.ts";

console.log(`mandos ${VERSION}`);
