/** Whether each member of etcd takes this server's credentials. It changes nothing in etcd. */
import { checkCredentials } from "../../cluster/cluster.ts";
import { HEARTBEATS } from "../../cluster/formats.ts";
import { Gateway } from "../../cluster/gateway.ts";
import type { EtcdSettings } from "../../config/etcd.ts";
import type { Report } from "./report.ts";

/** The gateway of an older one cannot give an answer of more than 4 MiB. */
const OLDEST = "3.4.17";

async function checkMember(url: string, settings: EtcdSettings): Promise<Parameters<Report>> {
  const gateway = new Gateway(url, settings);
  try {
    await gateway.open();
    await gateway.probe([], HEARTBEATS + settings.name);
    const version = await gateway.version();
    const member = `etcd${version ? ` ${version}` : ""} at ${url}`;
    if (version && version.localeCompare(OLDEST, "en", { numeric: true }) < 0) {
      return ["warn", `${member} is older than ${OLDEST}, and fails with a large fleet`];
    }
    return settings.credentials.login && !gateway.isLoggedIn
      ? ["note", `${member} has authentication off, so etcd_user is not used`]
      : ["ok", `${member} lets this server read and write`];
  } catch (error) {
    gateway.close(error as Error);
    return ["warn", `cannot use etcd at ${gateway.fault}`];
  } finally {
    gateway.close();
  }
}

/** A member that cannot be used is no failure: the server starts all the same. */
export async function checkEtcd(settings: EtcdSettings, report: Report): Promise<void> {
  checkCredentials(settings);
  const findings = await Promise.all(settings.endpoints.map((url) => checkMember(url, settings)));
  for (const finding of findings) report(...finding);
}
