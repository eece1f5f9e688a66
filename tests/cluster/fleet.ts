/** Simulated servers on one etcd, for tests that tell one history each. */
import { keyOf, OPERATOR, Server } from "../simulation/server.ts";
import { World } from "../simulation/world.ts";

export { keyOf };

export const TIMEOUT = 30_000;
export const section = (name, rest) => ({
  name,
  host: name,
  key: name,
  timeout: TIMEOUT,
  extendedTimeout: 3 * TIMEOUT,
  interval: TIMEOUT / 3,
  ...rest,
});

class TestServer extends Server {
  /** Starts it, or starts it again. Its wall clock says that it has been `down` for so long. */
  async boot({ crash = false, down = 0, ...setup } = {}) {
    const { world } = this;
    if (crash) this.crash();
    else await world.until(this.stop());
    this.skew += down;
    await world.until(Object.assign(this, setup).start());
  }

  load(sections) {
    this.sections = sections;
    return this.reload();
  }

  disable = (name) => this.process.registry.lockOuts.disable(this.client(name), OPERATOR);
  enable = (name) => this.process.registry.lockOuts.enable(this.client(name), OPERATOR);
  of = (type) => this.heard.filter((event) => event.type === type);
  left = (name) => this.client(name).deadline - this.process.clock.now();
  status = () => this.process.sharing.status();
}

export class Fleet extends World {
  /** Every machine is up, and every server sees it. */
  static async of(sections, names = ["a", "b", "c"], setup = {}) {
    const hosts = ["m", "n", "new", ...sections.map(({ host }) => host)];
    const fleet = new Fleet({ servers: [], machines: hosts.map((name) => ({ name })) });
    fleet.servers = names.map((name) =>
      new TestServer(fleet, {
        name,
        sections,
        sees: hosts,
        clustered: true,
        skew: 0,
        heard: [],
        ...setup,
      })
    );
    await fleet.until(Promise.all(fleet.servers.map((server) => server.start())));
    await fleet.run(2000);
    return fleet;
  }

  /** Lets time pass until `work` is done. */
  async until(work) {
    let done = false;
    work.finally(() => done = true);
    await this.timeline.run(60_000, () => done);
    return await work;
  }

  /** The names of the servers that would serve the key. */
  admitting = (key) =>
    this.servers.filter((server) => server.serving && server.admits(keyOf(key)))
      .map(({ name }) => name).join("");
}
