/** Unpacks Debian 11's mandos package, through an apt configuration of its own. */
import { join } from "node:path";
import { CACHE, exists, run } from "../../packaging/tools.ts";

const directory = join(CACHE, "bullseye");
if (!exists(directory)) {
  const cwd = `${directory}.part`;
  await Deno.mkdir(join(cwd, "lists/partial"), { recursive: true });
  const known = await run(["apt-get", "indextargets", "--format", "$(RELEASE) $(REPO_URI)"]);
  const [, mirror] = known.match(/^[a-z]+ (\S+)$/m);
  const keyring = "signed-by=/usr/share/keyrings/debian-archive-keyring.gpg";
  await Deno.writeTextFile(join(cwd, "sources.list"), `deb [${keyring}] ${mirror} bullseye main\n`);
  const apt = [
    `Dir::Etc::SourceList=${cwd}/sources.list`,
    "Dir::Etc::SourceParts=/dev/null",
    `Dir::State::Lists=${cwd}/lists`,
    `Dir::Cache=${cwd}/lists`,
  ].flatMap((option) => ["-o", option]);
  await run(["apt-get", ...apt, "update"]);
  await run(["apt-get", ...apt, "download", "mandos/bullseye"], { cwd });
  await run(["sh", "-c", "dpkg-deb -x mandos_*.deb . && rm -r lists"], { cwd });
  await Deno.rename(cwd, directory);
}
