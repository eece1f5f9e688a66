import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { UserError } from "../../lib/base/errors.ts";
import { parseDuration } from "../../lib/config/duration.ts";
import { readServerSettings } from "../../lib/config/server-conf.ts";
import { ROOT } from "../../packaging/tools.ts";
import { CLIENT, fleet, inDirectory, KEY, PGP, SECRET } from "./support.ts";

const settings = (text, flags = {}) =>
  inDirectory(
    { "mandos.conf": `[DEFAULT]\n${text}` },
    (configdir, warn) => readServerSettings({ configdir, ...flags }, warn),
  );

Deno.test("a section gets the defaults", () => {
  const { clients: [{ secret, ...client }], warnings } = fleet(CLIENT);
  assert.deepEqual([secret.toBase64(), warnings], [`${SECRET}QUI=`, []]);
  assert.deepEqual(client, {
    name: "wéb",
    keyId: KEY.toUpperCase(),
    fingerprint: "",
    enabled: true,
    allowFrom: [],
    hostKeys: undefined,
    refuseWhileUp: undefined,
    settings: {
      host: "web",
      checker: "fping -q -- %(host)s",
      timeout: 300_000,
      extendedTimeout: 900_000,
      interval: 120_000,
      approvalDelay: 0,
      approvalDuration: 1000,
      approvedByDefault: true,
    },
  });
});

Deno.test("files as people save them read the same", () => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const variants = {
    mark: `\ufeff${CLIENT}`,
    "marks from joined files": `\ufeff# one\n\ufeff${CLIENT}`,
    crlf: CLIENT.replaceAll("\n", "\r\n"),
    tabs: CLIENT.replaceAll("  ", "\t").replaceAll(" = ", "\t=\t"),
    "no final newline": CLIENT.trimEnd(),
    "UTF-16LE": utf16(`\ufeff${CLIENT}`),
    "UTF-16BE": utf16(`\ufeff${CLIENT}`).swap16(),
    "UTF-16 with no mark": utf16(CLIENT),
    "UTF-32": new Uint8Array(
      Uint32Array.from(`\ufeff${CLIENT}`, (each) => each.codePointAt(0)).buffer,
    ),
    "Latin-1 in a comment": Buffer.concat([
      Buffer.from("# Bj\xf6rn\n", "latin1"),
      Buffer.from(CLIENT),
    ]),
    "a spaced key ID": CLIENT.replace(KEY, KEY.replace(/..../g, "$& ")),
  };
  for (const [name, text] of Object.entries(variants)) {
    assert.deepEqual(fleet(text), fleet(CLIENT), name);
  }
});

Deno.test("durations", () => {
  const DAY = 86_400_000;
  const good = {
    PT5M: 3e5,
    "５m": 3e5,
    P1M: 28 * DAY,
    P1Y: 364 * DAY,
    P2W: 14 * DAY,
    P1DT1H1M1S: DAY + 3_661_000,
    "5m 30s": 33e4,
    "1w 1d 1h": 8 * DAY + 36e5,
    P100Y: 36_400 * DAY,
    "": 0,
  };
  for (const [text, ms] of Object.entries(good)) assert.equal(parseDuration(text), ms, text);
  for (
    const text of ["300", "P", "PT", "PT1H1S", "P1W1D", "pt5m", "5m30s", "1.5h", "5 m", "P1DT"]
  ) {
    assert.throws(() => parseDuration(text), UserError, text);
  }
});

const ERRORS = {
  "checker = ping %h": /clients\.conf, line 7, section \[wéb\], option "checker": .*"%%\(host\)s"/,
  "timeout = 300": /line 7.*"timeout".*no unit.*PT300S/,
  "Host = again": /line 7.*"host".*twice, first on line 3/,
  "timeout = PT9M # long": /a comment needs a line of its own/,
  "enabled = maybe": /line 7.*"maybe" is not one of true/,
  "checker = %(nothing)s": /"nothing", which is not set/,
  "checker = %(checker)s": /nest more than 10/,
  "allow_from = 10.0.0.0/33": /"10.0.0.0\/33" is not an address/,
  "allow_from = example.org": /not an address/,
  "refuse_while_up = yes": /line 7.*needs the SSH proof/,
  [`allow_from = ::1\n  ${SECRET}`]: /not an address/,
  [`timeout = ${SECRET}`]: /not a duration/,
  "[wéb]": /line 7.*already on line 1/,
  "[b]\nkey_id = 1": /\[b\].*needs "secret" or "secfile"/,
  "[b]\nsecfile = /nonexistent/x": /line 8.*cannot read "\/nonexistent\/x": No such file/,
  "[b]\nsecfile = /dev/zero": /larger than the limit/,
  [`[b]\nsecret = ${SECRET}Q`]: /line 8.*cut short/,
  [`[b]\nsecret =\n${SECRET}`]: /line 9.*must be indented/,
  [`[b]\nsecret = QUI=\ntimeout = PT5M\n  ${SECRET}`]: /continues the option above/,
  [
    `[b]\nsecret = QUI=\nhost = %(a)s\n${
      [..."abcdefgh"].map((name, at) => `${name} = ${`%(${"bcdefghi"[at]})s`.repeat(50)}`).join(
        "\n",
      )
    }\ni =`
  ]: /too large/,
};

Deno.test("an error says where it is and what would be right, and shows no secret", () => {
  for (const [addition, pattern] of Object.entries(ERRORS)) {
    assert.throws(() => fleet(`${CLIENT}${addition}\n[DEFAULT]\nfingerprint = 00`), (error) => {
      assert.match(error.message, pattern);
      return error instanceof UserError &&
        !error.message.toLowerCase().includes(SECRET.slice(0, 8).toLowerCase());
    });
  }
  assert.throws(() => fleet("host = x"), /line 1: expected a section header/);
  assert.throws(() => fleet(Buffer.from(CLIENT, "latin1")), /line 1.*not UTF-8/);
});

const WARNINGS = {
  "timout = PT1M": /line 7.*"timout".*Did you mean "timeout"/,
  "approved_by_default = no": /served without asking/,
  "interval = PT5M": /checks come sooner/,
  "checker = date +%%s": /every check will fail/,
  "checker = ping %%(hots)s": /no run-time value called "hots"/,
  [`[b]\nhost = b\nsecret = ${PGP}\nkey_id = ${KEY}`]: /\[b\].*also that of \[wéb\]/,
  [`[b]\nhost = b\nsecret = ${PGP}\nkey_id = 1234`]: /64 hex digits/,
  [`[b]\nhost = b\nsecret = ${PGP}\nfingerprint = 1234`]: /cannot unlock/,
  [`[b]\nsecret = ${PGP}\nkey_id = ${"0".repeat(64)}`]: /needs a host/,
  [`[b]\nsecret = ${PGP}\nhost = b # old\nkey_id = ${"0".repeat(64)}`]: /part of the value/,
  "approval_delay = PT10M": /line 7.*outlasts timeout/,
  "checker = @ssh": /needs a host key/,
  "[spare]": /line 7, section \[spare\]: it has no key_id or fingerprint, so it is skipped/,
  "[b]\nhost = b\nsecret = QUI=\nkey_id =\ntimeout = never": /skipped/,
  [`[b]\nhost = b\nsecret = QUI=\nkey_id = ${"0".repeat(64)}`]: /"b" is not OpenPGP data/,
  "  timeout = PT1M": /more here than base64/,
  [`${SECRET}=`]: /line 7, section \[wéb\]: unknown option.*indent it/,
};

Deno.test("what is probably a mistake gets a warning", () => {
  for (const [addition, pattern] of Object.entries(WARNINGS)) {
    const { warnings } = fleet(`${CLIENT}${addition}\n`);
    assert.equal(warnings.length, 1, `${addition}: ${warnings}`);
    assert.match(warnings[0], pattern);
  }
  assert.match(fleet(CLIENT, {}, 0o644).warnings[0], /other users can read it/);
  assert.deepEqual(fleet(`${CLIENT}domain = x\nchecker = ping %(domain)s\n`).warnings, []);
});

Deno.test("clients.d is read in order, under the defaults of clients.conf", () => {
  const { clients } = fleet(`[DEFAULT]\ntimeout = 1h\nfingerprint = 00\nsecret = QUI=\n${CLIENT}`, {
    "clients.d/2.conf": "[two]",
    "clients.d/1.conf": "[DEFAULT]\ntimeout = 2h\n[one]",
    "clients.d/3.conf.bak": "rubbish",
    "clients.d/.#2.conf": "rubbish",
  });
  assert.deepEqual(clients.map(({ name, settings }) => [name, settings.timeout / 36e5]), [
    ["wéb", 1],
    ["one", 2],
    ["two", 1],
  ]);
  assert.throws(
    () => fleet(CLIENT, { "clients.d/a.conf": CLIENT }),
    /a\.conf, line 1.*already in .*clients\.conf/,
  );
});

Deno.test("mandos.conf is read, and flags override it", () => {
  const read = settings(
    "Port: 4711\ndebuglevel = info\nuse_ipv6 = off\npriority = NORMAL:%COMPAT\nsocket =\n" +
      "notify_command = date +%s\nnotify_events = disabled, expiring\nmetrics_address = [::1]:9",
    { port: 5 },
  );
  assert.partialDeepStrictEqual(read, {
    port: 5,
    debuglevel: "INFO",
    useIpv6: false,
    priority: "NORMAL:%COMPAT",
    notifyCommand: "date +%s",
    notifyEvents: ["disabled", "expiring"],
    metricsAddress: { hostname: "::1", port: 9 },
    warnings: [],
  });
  assert.partialDeepStrictEqual(settings("debug = yes"), { foreground: true, debuglevel: "DEBUG" });
  assert.partialDeepStrictEqual(
    settings("control_socket = None\nconsole_socket = /run/c\nconsole_url = https://a.example/m/"),
    { controlSocket: "none", consoleSocket: "/run/c", consoleUrl: "https://a.example/m" },
  );
  assert.match(settings("statedir = /srv/x # moved").warnings[0], /"statedir".*part of the value/);
  assert.equal(settings("foreground = %(use_dbus)s").foreground, true);
  assert.match(
    settings("prot = 1\n[other]").warnings.join(),
    /Did you mean "port".*only \[DEFAULT\]/,
  );
  for (
    const line of [
      "port = 70000",
      "debuglevel = loud",
      "priority = x",
      "notify_events = a",
      "metrics_address = 9",
      "control_socket = control",
      `console_socket = /${"x".repeat(107)}`,
      "console_url = mandos.example.org",
      "console_url = https://me:password@example.org",
    ]
  ) {
    assert.throws(() => settings(line), new RegExp(`mandos.conf, line 2.*"${line.split(" ")[0]}"`));
  }
});

Deno.test("the sample files show the defaults", () => {
  const uncommented = (name) =>
    Deno.readTextFileSync(join(ROOT, "packaging/config", name)).replace(/^;/gm, "");
  assert.deepEqual(fleet(uncommented("clients.conf") + CLIENT), fleet(CLIENT));
  const apart = { configdir: "", confDigest: "" };
  assert.deepEqual({ ...settings(uncommented("mandos.conf")), ...apart }, {
    ...settings(""),
    ...apart,
  });
});
