/** `mandos`: the server's flags. */
import type { ArgumentParser } from "argparse";
import {
  checkedPriority,
  DEFAULT_CONFIGDIR,
  parseDescriptor,
  parseLevel,
  parsePort,
  readServerSettings,
  type ServerSettings,
} from "../config/server-conf.ts";
import { runServer } from "../daemon/launch.ts";
import { addArguments, createParser, value } from "./arguments.ts";

export function serverParser(): ArgumentParser {
  const parser = createParser(
    "mandos",
    "Gives booting machines their encrypted disk passwords. A flag overrides mandos.conf.",
    'The tools are "mandos status", "mandos log", "mandos console", "mandos ctl" and ' +
      '"mandos monitor". The last two are also called mandos-ctl and mandos-monitor.',
    "-v --version",
  );
  const sets = (dest: keyof ServerSettings | "check", to: boolean, help: string): object => (
    { dest, action: "store_const", const: to, help }
  );
  addArguments(parser, {
    "-i --interface": value("IF", "serve and announce on this interface only"),
    "-a --address": value("ADDRESS", "listen on this address only"),
    "-p --port": value("PORT", "listen on this port (default: any)", parsePort),
    "--check": sets("check", true, "test this program and this host's set-up, then exit"),
    "--debug": sets("debug", true, "stay in the foreground and log everything there too"),
    "--debuglevel": value(
      "LEVEL",
      "CRITICAL, ERROR, WARNING, NOTICE (default), INFO or DEBUG",
      parseLevel,
    ),
    "--priority": value("PRIORITY", "a GnuTLS priority string", checkedPriority),
    "--servicename": value("NAME", "the Zeroconf name (default: Mandos)"),
    "--configdir": value("DIR", `where the config files are (default: ${DEFAULT_CONFIGDIR})`),
    "--no-dbus": sets("useDbus", false, "stay off the system bus"),
    "--no-ipv6": sets("useIpv6", false, "use IPv4 only"),
    "--no-restore": sets("restore", false, "forget all lock-outs and run-time changes"),
    "--socket": value("FD", "listen on this inherited socket", parseDescriptor),
    "--statedir": value("DIR", "where the state is kept (default: /var/lib/mandos)"),
    "--foreground": sets("foreground", true, "stay in the foreground, and write no pid file"),
    "--no-zeroconf": sets("zeroconf", false, "announce nothing; needs --port or --socket"),
  });
  return parser;
}

export async function server(args: string[]): Promise<number> {
  const parser = serverParser();
  const flags: Partial<ServerSettings> & { check?: boolean } = parser.parse_args(args);
  if (flags.check) return await (await import("./check/command.ts")).check(flags);

  const warnings: string[] = [];
  const settings = readServerSettings(flags, (message) => warnings.push(message));
  if (!settings.zeroconf && settings.port === 0 && settings.socket === undefined) {
    parser.error("without Zeroconf, clients need a fixed port: give --port or --socket");
  }
  return await runServer(settings, warnings);
}
