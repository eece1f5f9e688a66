/** `mandos console`: its flags, and those of the commands that say who gets in. */
import { resolve } from "node:path";
import { type ArgumentParser, SUPPRESS } from "argparse";
import { UserError } from "../../base/errors.ts";
import { DAY, HOUR, SECOND } from "../../base/time.ts";
import { parseDuration } from "../../config/duration.ts";
import { parseName, ROLES } from "../../console/access/users.ts";
import { UsersFile } from "../../console/access/users-file.ts";
import { parseOrigin } from "../../console/origin.ts";
import { DEFAULT_CONSOLE_SOCKET } from "../../control/api.ts";
import { isLoopback } from "../../net/http-server.ts";
import { addArguments, complain, createParser, value } from "../arguments.ts";
import {
  type Grant,
  inviteCommand,
  passkeysCommand,
  revokeCommand,
  revokePasskeysCommand,
  roleCommand,
  tokenCommand,
  usersCommand,
} from "./access.ts";
import { enterDirectory } from "./directory.ts";
import { parseListen, readPem, serve } from "./serve.ts";

const DEFAULT_STATEDIR = "/var/lib/mandos-console";

type Flags = Grant & {
  readonly command?: "invite" | "token" | "users" | "passkeys" | "role" | "revoke";
  readonly statedir: string;
  readonly listen?: ReturnType<typeof parseListen>;
  readonly url?: string;
  readonly socket?: string;
  readonly tls_cert?: string;
  readonly tls_key?: string;
  readonly expires: number;
  readonly passkey?: string[];
};

function parseLifetime(text: string): number {
  const lifetime = parseDuration(text);
  if (lifetime < SECOND || lifetime > 30 * DAY) throw new UserError("it must be from 1s to 30d");
  return lifetime;
}

function consoleParser(): ArgumentParser {
  const parser = createParser(
    "mandos console",
    "Serves a web console in which to see the fleet and approve a boot. " +
      "With a command, it says who gets in.",
    "Without a certificate it serves plain HTTP, and only on loopback.",
  );
  const statedir = value("DIR", `where its users are kept (default: ${DEFAULT_STATEDIR})`);
  const url = value("URL", "where people open it: https://mandos.example.org", parseOrigin);
  addArguments(parser, {
    "--listen": value("HOST:PORT", "listen on this address", parseListen),
    "--url": url,
    "--statedir": { ...statedir, default: DEFAULT_STATEDIR },
    "--tls-cert": value("FILE", "serve TLS with this chain of certificates"),
    "--tls-key": value("FILE", "and this private key"),
    "--socket": value(
      "PATH",
      `the server's socket (default: MANDOS_SOCKET, or ${DEFAULT_CONSOLE_SOCKET})`,
    ),
  });

  const commands = parser.add_subparsers({ dest: "command", metavar: "COMMAND" });
  const command = (name: string, help: string): ArgumentParser => {
    const command = commands.add_parser(name, { help, description: help });
    command.add_argument("--statedir", { ...statedir, default: SUPPRESS });
    return command;
  };
  const user = value("NAME", "the user", parseName);
  const role = { choices: [...ROLES], help: "a viewer reads, and an operator also acts" };
  const grant = (name: string, help: string): ArgumentParser => {
    const grant = command(name, help);
    addArguments(grant, { name: user, "--role": { ...role, required: true } });
    return grant;
  };
  const invite = grant("invite", "print a link with which a person makes a passkey");
  invite.add_argument("--expires", {
    ...value("TIME", "how long the link works (default: 1h)", parseLifetime),
    default: HOUR,
  });
  invite.add_argument("--url", { ...url, default: SUPPRESS });
  grant("token", "print a token for a program");
  command("users", "list who has access");
  addArguments(command("passkeys", "list everyone's passkeys, or one user's"), {
    name: { ...user, nargs: "?" },
  });
  addArguments(command("role", "change a user's role"), { name: user, role });
  addArguments(command("revoke", "end a user's access at once"), {
    name: user,
    "--passkey": {
      ...value("ID", 'end only this passkey, as "passkeys" lists it'),
      action: "append",
    },
  });
  return parser;
}

function startServing(parser: ArgumentParser, flags: Flags, statedir: string): Promise<number> {
  const { listen, url, tls_cert: cert, tls_key: key } = flags;
  if (!listen || !url) parser.error("give --listen and --url, or a command");
  if (!cert !== !key) parser.error("--tls-cert and --tls-key go together");
  if (!cert && !isLoopback(listen!.hostname)) {
    parser.error("plain HTTP is served only on loopback: give --tls-cert and --tls-key");
  }
  if (cert && !url!.startsWith("https:")) parser.error("with TLS, --url must start with https");
  return serve({
    ...listen!,
    origin: url!,
    statedir,
    socket: resolve(flags.socket ?? (Deno.env.get("MANDOS_SOCKET") || DEFAULT_CONSOLE_SOCKET)),
    tls: cert && key ? { cert: readPem(cert), key: readPem(key) } : undefined,
  });
}

/** The flags for serving that were given beside a command, which makes no use of them. */
function unusedFlags({ command, listen, url, socket, tls_cert, tls_key }: Flags): string[] {
  const given = {
    "--listen": listen,
    "--url": command === "invite" ? undefined : url,
    "--socket": socket,
    "--tls-cert": tls_cert,
    "--tls-key": tls_key,
  };
  return Object.entries(given).flatMap(([flag, value]) => value === undefined ? [] : flag);
}

export async function webConsole(args: string[]): Promise<number> {
  const parser = consoleParser();
  const flags: Flags = parser.parse_args(args);
  const { command } = flags;
  const statedir = resolve(flags.statedir);
  if (command === undefined) return await startServing(parser, flags, statedir);
  const unused = unusedFlags(flags).map((flag) =>
    `"${command}" ignores ${flag}, which is for serving`
  );
  complain("mandos console: warning", unused);

  enterDirectory(statedir, command === "invite" || command === "token");
  const file = new UsersFile(statedir);
  if (command === "invite") await inviteCommand(file, flags);
  else if (command === "token") await tokenCommand(file, flags);
  else if (command === "users") usersCommand(file);
  else if (command === "passkeys") passkeysCommand(file, flags.name);
  else if (command === "role") await roleCommand(file, flags);
  else if (flags.passkey === undefined) await revokeCommand(file, flags.name);
  else await revokePasskeysCommand(file, flags.name, flags.passkey);
  return 0;
}
