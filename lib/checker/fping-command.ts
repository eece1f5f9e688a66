/** Recognises the checkers that are one `fping` of one host and nothing else. */

export type Ping = {
  readonly program: string;
  /** The options that affect the result, each after a space. None has a shell metacharacter. */
  readonly options: string;
  readonly family?: 4 | 6;
  /** Undefined if the checker pings the client's `host`. */
  readonly host?: string;
};

const SHAPE =
  /^((?:\/[\w./-]*\/)?fping)((?: +[\w.:=@-]+)*?)(?: +--)? +(%\(host\)s|\w[\w.:-]*)(?: +[12]?> ?(?:\/dev\/null|&1))*$/;

/** The options that mean the same in a batch. A checker with any other runs in a shell. */
const OPTION =
  / +(?:-([qaue46MR]+)|--(quiet|alive|unreach|elapsed|ipv4|ipv6)|-([qaue46MR]*)([rtBHOISi]) *([\w.:@-]+)|--(retry|timeout|backoff|ttl|tos|iface|src|interval)[ =]+([\w.:@-]+))(?= |$)/y;

const LETTERS: Readonly<Record<string, string>> = {
  ipv4: "4",
  ipv6: "6",
  retry: "r",
  timeout: "t",
  backoff: "B",
  ttl: "H",
  tos: "O",
  iface: "I",
  src: "S",
};

export function pingOf(checker: string): Ping | undefined {
  const [, program, words = "", host] = checker.match(SHAPE) ?? [];
  if (program === undefined) return undefined;
  let options = "";
  for (OPTION.lastIndex = 0; OPTION.lastIndex < words.length;) {
    const match = OPTION.exec(words);
    if (match === null) return undefined;
    const [, flags, longFlag, flagsBefore, letter, value, longName, longValue] = match;
    const switches = (flags ?? flagsBefore ?? LETTERS[longFlag!] ?? "").replace(/[qaue]/g, "");
    if (switches !== "") options += ` -${switches}`;
    const name = letter ?? LETTERS[longName!];
    if (name !== undefined && name !== "i") options += ` -${name} ${value ?? longValue}`;
  }
  const family = options.match(/ -\w*([46])\w*\b/)?.[1];
  return {
    program,
    options,
    family: family === undefined ? undefined : Number(family) as 4 | 6,
    host: host === "%(host)s" ? undefined : host,
  };
}
