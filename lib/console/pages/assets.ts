/** The files that the pages load. */
import { hashOf } from "../access/users.ts";
import actions from "../assets/actions.js" with { type: "text" };
import fleet from "../assets/fleet.js" with { type: "text" };
import icon from "../assets/icon.svg" with { type: "text" };
import live from "../assets/live.js" with { type: "text" };
import morph from "../assets/morph.js" with { type: "text" };
import notices from "../assets/notices.js" with { type: "text" };
import passkey from "../assets/passkey.js" with { type: "text" };
import post from "../assets/post.js" with { type: "text" };
import script from "../assets/script.js" with { type: "text" };
import style from "../assets/style.css" with { type: "text" };
import taps from "../assets/taps.js" with { type: "text" };
import times from "../assets/times.js" with { type: "text" };

const FILES = {
  "actions.js": actions,
  "fleet.js": fleet,
  "icon.svg": icon,
  "live.js": live,
  "morph.js": morph,
  "notices.js": notices,
  "passkey.js": passkey,
  "post.js": post,
  "script.js": script,
  "style.css": style,
  "taps.js": taps,
  "times.js": times,
} as const;

const TYPES: Readonly<Record<string, string>> = {
  css: "text/css",
  js: "text/javascript",
  svg: "image/svg+xml",
};

/** It changes with the text of any file, so a browser may keep them for ever. */
const DIRECTORY = `/assets/${hashOf(Object.values(FILES).join("\0")).slice(0, 10)}`;

type Asset = { readonly path: string; readonly type: string; readonly text: string };

export const ASSETS = Object.fromEntries(
  Object.entries(FILES).map(([name, text]) => {
    const type = `${TYPES[name.split(".")[1]!]}; charset=utf-8`;
    return [name, { path: `${DIRECTORY}/${name}`, type, text }];
  }),
) as Readonly<Record<keyof typeof FILES, Asset>>;
