/** A new flag must not take away an abbreviation that scripts may use. */
import assert from "node:assert/strict";
import { ctlParser } from "../../lib/cli/ctl/options.ts";
import { serverParser } from "../../lib/cli/server.ts";

/** The flags of each release, with a value for those that take one. */
const STOCK_CTL = "help version all verbose dump-json enable disable bump-timeout start-checker " +
  "stop-checker is-enabled remove checker=x timeout=PT1M extended-timeout=PT1M interval=PT1M " +
  "approve-by-default deny-by-default approval-delay=PT1M approval-duration=PT1M host=x " +
  "secret=/dev/null approve deny debug check";
const RELEASES = [
  ["Debian's mandos-ctl", ctlParser, STOCK_CTL],
  ["the first mandos-ctl", ctlParser, `${STOCK_CTL} why reload configdir=/x`],
  [
    "the first mandos",
    serverParser,
    "help version interface=x address=x port=1 check debug debuglevel=INFO priority=NORMAL " +
    "servicename=x configdir=/x no-dbus no-ipv6 no-restore socket=3 statedir=/x foreground no-zeroconf",
  ],
];

for (const [name, makeParser, list] of RELEASES) {
  Deno.test(`every abbreviation that ${name} took means what it did`, () => {
    const flags = list.split(" ").map((flag) => flag.split("="));
    const meaning = (flag, values) => {
      const parser = makeParser();
      let printed = "";
      parser._print_message = (text) => printed += text;
      parser.exit = (code = 0) => {
        throw { code, printed };
      };
      try {
        return { ...parser.parse_args([`--${flag}`, ...values]) };
      } catch (end) {
        assert.equal(end.code, 0, `--${flag}: ${end.printed ?? end}`);
        return end;
      }
    };
    let tried = 0;
    for (const [flag, ...values] of flags) {
      const whole = meaning(flag, values);
      for (let length = 1; length < flag.length; length++) {
        const prefix = flag.slice(0, length);
        if (flags.filter(([other]) => other.startsWith(prefix)).length > 1) continue;
        assert.deepEqual(meaning(prefix, values), whole, `--${prefix}`);
        tried++;
      }
    }
    assert.ok(tried > 50, `${tried}`);
  });
}
