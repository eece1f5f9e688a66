/** Builds the packages: `deno task deb [--release | --offline]`. */
import { dirname, join } from "node:path";
import { RELEASE } from "../lib/base/version.ts";
import {
  type Architecture,
  compile,
  runBuild,
  type RuntimeChoice,
  runtimeChoice,
} from "./compile.ts";
import { copyright } from "./licences.ts";
import { attempt, DIST, ROOT, run } from "./tools.ts";

const NAME = "mandos-server";
const DOC = `usr/share/doc/${NAME}`;

/** Path in the package, source under packaging/, and mode. */
type Item = readonly [string, string, number?];

const CONFFILES: readonly Item[] = [
  ["etc/mandos/clients.conf", "config/clients.conf", 0o600],
  ["etc/mandos/mandos.conf", "config/mandos.conf"],
  ["etc/default/mandos", "config/default"],
];

const FILES: readonly Item[] = [
  ...CONFFILES,
  ["lib/systemd/system/mandos.service", "systemd/mandos.service"],
  // postinst puts this copy back where dpkg has deleted the unit.
  [`usr/share/${NAME}/mandos.service`, "systemd/mandos.service"],
  ["lib/systemd/system/mandos-console.service", "systemd/mandos-console.service"],
  ["usr/lib/sysusers.d/mandos.conf", "systemd/sysusers.conf"],
  ["usr/share/dbus-1/system.d/se.recompile.Mandos.conf", "dbus/se.recompile.Mandos.conf"],
  ["usr/share/bash-completion/completions/mandos", "completion.bash"],
  [`usr/share/lintian/overrides/${NAME}`, "debian/lintian-overrides"],
  [`${DOC}/examples/alerts.yml`, "prometheus/alerts.yml"],
  [`${DOC}/README.md`, "../README.md"],
];

const source = (path: string): string => Deno.readTextFileSync(join(ROOT, "packaging", path));
const namesIn = (path: string): string[] =>
  [...Deno.readDirSync(join(ROOT, path))].map(({ name }) => name);

function fill(template: string, values: Readonly<Record<string, string>>): string {
  return source(template).replace(/@([A-Z_]+)@/g, (_, name) => values[name]!);
}

async function maintainer(): Promise<string> {
  const [name, email] = [Deno.env.get("DEBFULLNAME"), Deno.env.get("DEBEMAIL")];
  if (name && email) return `${name} <${email}>`;
  const { code, stdout } = await attempt(["git", "log", "-1", "--format=%an <%ae>"], { cwd: ROOT });
  return code === 0 ? stdout.trim() : "Mandos server maintainers <mandos@example.org>";
}

class Tree {
  constructor(readonly root: string) {}

  write(path: string, text: string, mode: number = 0o644): void {
    Deno.mkdirSync(dirname(join(this.root, path)), { recursive: true });
    Deno.writeTextFileSync(join(this.root, path), text, { mode });
  }

  async writeCompressed(path: string, text: string): Promise<void> {
    this.write(path, text);
    await run(["gzip", "-9n", path], { cwd: this.root });
  }

  shell(script: string): Promise<string> {
    return run(["sh", "-ec", script], { cwd: this.root });
  }
}

async function addContents(tree: Tree): Promise<void> {
  for (const [path, from, mode] of FILES) tree.write(path, source(from), mode);
  await run(["cp", "-R", "--no-preserve=mode", join(ROOT, "docs"), DOC], { cwd: tree.root });
  for (const page of namesIn("packaging/man")) {
    await tree.writeCompressed(`usr/share/man/man${page.at(-1)}/${page}`, source(`man/${page}`));
  }
  await tree.shell(`install -d -m 700 etc/mandos/clients.d var/lib/mandos
    for tool in mandos-ctl mandos-monitor; do
      ln -s mandos usr/sbin/$tool
      ln -s mandos usr/share/bash-completion/completions/$tool
    done`);
}

async function addControlFiles(
  tree: Tree,
  values: Readonly<Record<string, string>>,
): Promise<void> {
  const conffiles = CONFFILES.map(([path]) => `/${path}`);
  const scripts = {
    PUT_BACK: fill("debian/put-back.sh", { CONFFILES: conffiles.join(" ") }).trim(),
    STAND_INS: CONFFILES.map(([path, from, mode = 0o644]) =>
      `    stand_in /${path} ${mode.toString(8)} <<'END'\n${source(from)}END`
    ).join("\n"),
  };
  const size = parseInt(await tree.shell("du -sk ."));
  tree.write("DEBIAN/md5sums", await tree.shell("find lib usr -type f | sort | xargs md5sum"));
  tree.write("DEBIAN/conffiles", `${conffiles.join("\n")}\n`);
  tree.write("DEBIAN/control", fill("debian/control", { ...values, SIZE: String(size) }));
  for (const name of ["preinst", "postinst", "prerm", "postrm"]) {
    tree.write(`DEBIAN/${name}`, fill(`debian/${name}`, scripts), 0o755);
  }
}

export async function buildPackage(
  architecture: Architecture,
  runtime: RuntimeChoice,
): Promise<{ path: string; offline: boolean }> {
  const tree = new Tree(await Deno.makeTempDir());
  const umask = Deno.umask(0o022);
  try {
    await Deno.chmod(tree.root, 0o755);
    const output = join(tree.root, "usr/sbin/mandos");
    const { offline, packages } = await compile({ output, architecture, runtime });
    await Deno.chmod(output, 0o755);
    const version = offline ? `${RELEASE}+offline` : RELEASE;
    const values = { VERSION: version, ARCHITECTURE: architecture, MAINTAINER: await maintainer() };
    const date = new Date().toUTCString().replace("GMT", "+0000");
    await addContents(tree);
    tree.write(`${DOC}/copyright`, copyright(packages));
    await tree.writeCompressed(
      `${DOC}/changelog`,
      `${NAME} (${version}) unstable; urgency=medium\n\n  * Version ${version}.\n\n -- ${values.MAINTAINER}  ${date}\n`,
    );
    await addControlFiles(tree, values);
    const path = join(DIST, `${NAME}_${version}_${architecture}.deb`);
    await Deno.mkdir(DIST, { recursive: true });
    await run(["dpkg-deb", "--root-owner-group", "-Zxz", "-z2", "--build", tree.root, path]);
    console.error(`Built ${path}`);
    return { path, offline };
  } finally {
    Deno.umask(umask);
    await Deno.remove(tree.root, { recursive: true });
  }
}

if (import.meta.main) {
  await runBuild("deb", async () => {
    const { offline } = await buildPackage("amd64", runtimeChoice(Deno.args));
    if (offline) console.error("No arm64 package: that needs Deno's own runtime.");
    else await buildPackage("arm64", "official");
  });
}
