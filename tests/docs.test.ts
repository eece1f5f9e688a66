import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { ROOT } from "../packaging/tools.ts";

const PAGES = [
  "README.md",
  ...readdirSync(join(ROOT, "docs"), { recursive: true })
    .filter((name) => name.endsWith(".md")).map((name) => join("docs", name)),
]
  .map((page) => join(ROOT, page));

/** A code block may have lines that look like headings or links. */
const proseOf = (page) => Deno.readTextFileSync(page).replace(/^ *```[^]*?^ *```/gm, "");

/** The anchors that GitHub gives to a page's headings. */
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)]
    .map(([, heading]) => heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));

const relativeLinksOf = (page) =>
  [...proseOf(page).matchAll(/\]\(([^)]+)\)/g)]
    .map(([, link]) => link).filter((link) => !/^\w+:/.test(link));

function resolves(page, link) {
  const [path, anchor] = link.split("#");
  const target = path === "" ? page : join(dirname(page), path);
  return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

Deno.test("every relative link and anchor in the manual resolves", () => {
  const links = PAGES.flatMap((page) => relativeLinksOf(page).map((link) => ({ page, link })));
  assert.ok(links.length > 100);
  const broken = links.filter(({ page, link }) => !resolves(page, link));
  assert.deepEqual(broken.map(({ page, link }) => `${relative(ROOT, page)}: ${link}`), []);
});
