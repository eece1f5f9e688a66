/** Checks that machines can find this host. None fails: the network may come after the server. */
import { quoted } from "../../base/text.ts";
import type { ServerSettings } from "../../config/server-conf.ts";
import type { Host } from "../../daemon/host.ts";
import { zeroconfOptions } from "../../daemon/zeroconf.ts";
import { type Prospect, wouldAnnounce } from "../../zeroconf/announce.ts";
import { MEANS } from "../../zeroconf/channel.ts";
import type { Report } from "./report.ts";

function checkInterface(wanted: string, found: string, report: Report): void {
  if (wanted === found) return;
  const subject = `the interface ${quoted(wanted)}`;
  if (found !== "") report("ok", `${subject} is ${quoted(found)}`);
  else report("warn", `${subject} does not exist, so the server would not be restricted to it`);
}

/** Names the links of `some`, with the family where an interface's other family is not among them. */
function linksOf(some: readonly Prospect[], all: readonly Prospect[]): string {
  const names = some.map(({ link: { name, family } }) =>
    all.every((each) => each.link.name !== name || some.includes(each))
      ? name
      : `${name} over ${family}`
  );
  return [...new Set(names)].join(", ");
}

export async function checkNetwork(
  settings: ServerSettings,
  host: Host,
  report: Report,
): Promise<void> {
  checkInterface(settings.interface, host.interface, report);
  if (!settings.zeroconf) return;
  const listening = settings.address || (settings.useIpv6 ? "::" : "0.0.0.0");
  const options = await zeroconfOptions({ listening, interface: host.interface }, settings);
  const { prospects, whyNone, remark } = await wouldAnnounce(options);
  if (remark !== undefined) report("note", `Zeroconf ${remark}`);
  for (const alike of Map.groupBy(prospects, ({ kind, fault }) => kind ?? fault).values()) {
    const [{ kind, fault }, links] = [alike[0]!, linksOf(alike, prospects)];
    if (kind === undefined) report("warn", `Zeroconf cannot use ${links}: ${fault}`);
    else report("ok", `Zeroconf can announce on ${links}${MEANS[kind]}`);
  }
  if (prospects.every(({ kind }) => kind === undefined)) {
    const why = whyNone === undefined ? "" : `: ${whyNone}`;
    report("warn", `Zeroconf has no link to announce on, so no machine finds it${why}`);
  }
}
