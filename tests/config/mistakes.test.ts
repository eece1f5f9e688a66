/** Mistakes that leave a file valid. Each must get a message that names it, and be read as before. */
import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { UserError } from "../../lib/base/errors.ts";
import { readServerSettings } from "../../lib/config/server-conf.ts";
import { fleet, inDirectory, KEY, PGP, SECRET, section } from "./support.ts";

const settings = (text, flags = {}) =>
  inDirectory({ "mandos.conf": text }, (configdir, warn) => ({
    ...readServerSettings({ configdir, ...flags }, warn),
    configdir: "",
    confDigest: "",
  }));

const SAMPLES = [[
  fleet,
  `# A note
[DEFAULT]
approval_delay = 1m 30s
checker = nc -z "%%(host)s" 22
[web]
host = web-1.example.org
key_id = ${KEY}
fingerprint = 00 11
secret =
  ${SECRET}
  QUI=
allow_from = ::1, 192.0.2.0/24
enabled = no
`,
], [
  settings,
  `[DEFAULT]
port = 4711
interface = br-lan
address = ::1
statedir = /srv/m-1
use_ipv6 = no
debuglevel = INFO
priority = NORMAL:-RSA
notify_events = expiring, disabled
notify_command = echo 'x' |
  mail -s "$MANDOS_CLIENT" root
metrics_address = prom-1:9471
control_socket = /run/m-1
console_url = https://m-1.example.org/m-1
etcd_endpoints = https://e-1:2379
etcd_prefix = /m-1/
etcd_server_name = m-1
`,
]];

/** What takes the place of a character in a web page. The invisible ones go before any. */
const TYPESET = {
  " ": "\u00a0\u202f\u2003\u3000",
  "-": "\u2010\u2011\u2013\u2014\u2212",
  '"': "\u201c\u201d\u201e",
  "'": "\u2018\u2019",
  "=": "\uff1d",
  ":": "\uff1a",
  "[": "\uff3b",
};
const INVISIBLE = "\u200b\u200d\u200e\u2060\u00ad\ufeff";

function* pastings(text) {
  for (let at = 0; at < text.length; at++) {
    const [before, after] = [text.slice(0, at), text.slice(at + 1)];
    for (const odd of TYPESET[text[at]] ?? "") yield [odd, before + odd + after];
    for (const odd of INVISIBLE) yield [odd, before + odd + text[at] + after];
  }
}

Deno.test("wherever a web page's character lands, it changes nothing or is named", () => {
  const missed = [];
  for (const [read, sample] of SAMPLES) {
    const { warnings: none, ...expected } = read(sample);
    assert.deepEqual(none, []);
    for (const [odd, text] of pastings(sample)) {
      let said;
      try {
        const { warnings, ...result } = read(text);
        if (isDeepStrictEqual([result, warnings], [expected, []])) continue;
        said = warnings.join("\n");
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        said = error.message;
      }
      const code = `U+${odd.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}`;
      const line = text.split("\n").find((line) => line.includes(odd));
      if (!said.includes(code)) missed.push(`${code} in ${line}: ${said}`);
      assert.ok(!said.toLowerCase().includes(SECRET.slice(8, 16).toLowerCase()), said);
    }
  }
  assert.equal(missed.length, 0, missed.join("\n"));
});

const client = (options, name = "a") =>
  `[${name}]\nkey_id = ${KEY}\nsecret = ${PGP}\n${
    /^host/m.test(options) ? "" : "host = h\n"
  }${options}\n`;
const withSecret = (secret) => section("a", 1, `secret = ${secret}`);

const WARNINGS = [
  [client("checker ="), /line 5.*"checker": it is empty, so every check passes/],
  [client("checker = # fping h"), /only a comment, so every check passes/],
  [client("checker = fping h &"), /ends in "&", so every check passes/],
  [client('checker = "fping -q %%(host)s"'), /quotes around one/],
  [client("checker = fping h 2&gt;/dev/null"), /HTML entity "&gt;"/],
  [client("timeout = 1h\nextended_timeout ="), /"extended_timeout": an empty time is zero/],
  [client("approval_delay ="), /an empty time is zero/],
  [client("secfile = /etc/other.gpg"), /"secfile": it is ignored, since "secret" is set on line 3/],
  [client("checker = true\n  enabled = no"), /"enabled" is indented.*continues this option/],
  [client("fingerprint = 00\n\u00a0allow_from = ::1"), /"allow_from" is indented/],
  [client("checker = true\n  [b]"), /a section header is indented/],
  [client("", "a] enabled = no [b"), /name goes up to the last "\]"/],
  [client("").replace("[a]", "[a] enabled = no"), /line 1.*text after the header is ignored/],
  [client("# A note\u2028enabled = no"), /line 5.*U\+2028.*does not end the line/],
  [client("", "web\u20111"), /the name holds a typographic dash \(U\+2011\)/],
  [client("", "web\u00a01"), /the name holds a no-break/],
  [client("checker = fping h#1 \u2013q"), /"checker": it holds a typographic dash/],
  ...["fping %%(host)s", "/usr/bin/fping -q %%(host)s"].map((checker) => [
    client(`host = [h]:22\nchecker = ${checker}`),
    /"host": the checker needs a bare host name/,
  ]),
  [client("", " a "), /spaces inside the brackets/],
  [client("\u0435nabled = no"), /unknown option.*U\+0435.*Did you mean "enabled"/],
  [client("").replace(KEY, KEY.replace(/..(?!$)/g, "$&:")), /"key_id".*holds ":"/],
  [client("").replace(KEY, KEY.replace("a", "\u0410")), /"key_id".*U\+0410/],
  ...[
    "[h]:2222",
    "h:22",
    "h,192.0.2.1",
    "h ssh-ed25519 AAAAC3",
    "|1|c2FsdA==|aGFzaA==",
    "https://h/",
    "root@h",
    "192.0.2.1/24",
    "w\u0435b",
  ].map((host) => [client(`host = ${host}`), /"host": the checker needs a bare host name/]),
  [withSecret(btoa("pwRandomPassword")), /"a" is not OpenPGP data, or is cut short/],
  [withSecret(btoa(PGP)), /"a" is not OpenPGP data but its base64/],
];

Deno.test("a client with a mistake is still served, and the mistake is named", () => {
  for (const [text, pattern] of WARNINGS) {
    const { clients, warnings } = fleet(text);
    assert.equal(clients.length, 1, text);
    assert.match(warnings.join("\n"), pattern, text);
  }
});

Deno.test("ASCII armour in a secret is named, whether or not the rest can be decoded", () => {
  for (const base64 of ["QQ", "QUI", "QUJD", "QUJDR"]) {
    const text = withSecret(
      `-----BEGIN PGP MESSAGE-----\n  ${base64}\n  -----END PGP MESSAGE-----`,
    );
    let said;
    try {
      said = fleet(text).warnings[0];
    } catch (error) {
      said = error.message;
    }
    assert.match(said, /ASCII armour/);
  }
});

Deno.test("a mistake in [DEFAULT] is reported there, once", () => {
  const clients = section("a", 1) + section("b", 2);
  const { warnings } = fleet(`[DEFAULT]\nchecker =\n${clients}`);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /line 2, section \[DEFAULT\].*every check passes/);
  assert.match(fleet(`[default]\nenabled = no\n${clients}`).warnings[0], /only \[DEFAULT\]/);
});

Deno.test("a checker in [DEFAULT] that each client fills in is blamed on those clients", () => {
  const clients = ["true", "", "nc %%(port)s"].map((command, at) =>
    section(`m${at}`, at, `secret = ${PGP}\ncommand = ${command}`)
  );
  const { warnings } = fleet(`[DEFAULT]\nchecker = %(command)s\n${clients.join("")}`);
  assert.equal(warnings.length, 2, warnings.join("\n"));
  assert.match(warnings[0], /section \[m1\].*every check passes/);
  assert.match(warnings[1], /section \[m2\].*every check will fail/);
});

Deno.test("what reads as an HTML entity in a password is not shown", () => {
  assert.throws(
    () => fleet(withSecret("pw&#73951;")),
    ({ message }) => /HTML entity/.test(message) && !message.includes("73951"),
  );
});

Deno.test("what is unusual but right gets no warning", () => {
  for (
    const text of [
      client("checker = true"),
      client("checker = a &&\n  timeout=5 b\n  [ -f x ]"),
      client("checker = echo 'Bj\u00f6rn\u2019s \u2013 up' \"\u201cx\u201d\""),
      client('checker = "/opt/my checks/up"'),
      client("checker = curl -f %%(host)s\nhost = https://h:8443/"),
      ...["fe80::1%%eth0", "::1", "h_1.example.org."].map((host) => client(`host = ${host}`)),
      client("", "B\u00fcro 2 \u{1f468}\u200d\u{1f527} \u2764\ufe0f"),
      ...["Bj\u00f6rn\u2019s \u2013 2", "\u00abweb\u00bb", "\u6771\u3000\uff11"].map((name) =>
        client("", name)
      ),
      client("checker = fping -q %%(host)s # Bj\u00f6rn\u2019s \u2013 old"),
      client("").replace("[a]", "[a] # a note"),
    ]
  ) assert.deepEqual(fleet(text).warnings, [], text);
  assert.deepEqual(settings("[DEFAULT]\nservicename = Mandos \u2013 B\u00fcro").warnings, []);
});

Deno.test("a setting of the server that another one cancels is named", () => {
  for (
    const [text, flags, pattern] of [
      ["notify_events = disabled", {}, /"notify_events".*there is no notify_command/],
      ["notify_events =\nnotify_command = true", {}, /empty list means every event/],
      ["notify_command = true\n  port = 1", {}, /"port" is indented/],
      ["", { debug: true, debuglevel: "ERROR" }, /--debuglevel is ignored/],
      ["debug = yes", { debuglevel: "ERROR" }, /--debuglevel is ignored/],
      ["port = 1", { socket: 3 }, /port is ignored.*inherited socket/],
      ["", { socket: 3, address: "::1" }, /address is ignored/],
      ["port = 1", { zeroconf: false, servicename: "x" }, /--servicename is ignored/],
      ["zeroconf = no", {}, /does not start unless it is given a port/],
    ]
  ) {
    const { warnings } = settings(`[DEFAULT]\n${text}`, flags);
    assert.equal(warnings.length, 1, `${text}: ${warnings}`);
    assert.match(warnings[0], pattern);
  }
});
