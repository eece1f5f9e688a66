import { join } from "node:path";
import { DIST } from "../../packaging/tools.ts";
import { EXECUTABLE } from "../support/peers.ts";
import { run } from "../support/process.ts";

export const version = (await run([EXECUTABLE, "--version"])).trim().split(" ")[1];
export const DEB = join(DIST, `mandos-server_${version}_amd64.deb`);

export const enabledColumn = async ({ sh }) =>
  (await sh("mandos-ctl | tail -n +2 | awk '{ print $1, $2 }'")).split("\n").sort();
