/** Names the device that made a passkey, so that the passkey can be found if that is lost. */

/** In this order, because an iPhone also says "Mac OS X" and Android also says "Linux". */
const PLATFORMS: readonly (readonly [word: string, name: string])[] = [
  ["iPhone", "iPhone"],
  ["iPad", "iPad"],
  ["Android", "Android"],
  ["CrOS", "ChromeOS"],
  ["Windows", "Windows"],
  // Safari on an iPad calls itself a Mac.
  ["Macintosh", "Mac or iPad"],
  ["Linux", "Linux"],
];

export function platformOf(userAgent: string = ""): string | undefined {
  return PLATFORMS.find(([word]) => userAgent.includes(word))?.[1];
}
