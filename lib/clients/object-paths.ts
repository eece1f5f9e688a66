/** D-Bus object paths for clients. They live here because a checker can ask for its client's. */

const PARENT = "/clients/";

/**
 * A path for each of `names`, none of them in `taken`. A name gets the Python server's path if
 * that is valid and free. Otherwise its other characters are written as `_` and hex.
 */
export function objectPaths(
  names: readonly string[],
  taken: (path: string) => boolean,
): Map<string, string> {
  const paths = new Map<string, string>();
  const given = new Set<string>();
  const give = (name: string, path: string): boolean => {
    if (given.has(path) || taken(path)) return false;
    given.add(path);
    paths.set(name, path);
    return true;
  };
  const awkward = names.filter((name) =>
    !(/^[\w.-]+$/.test(name) && give(name, PARENT + name.replace(/[.-]/g, "_")))
  );
  for (const name of awkward) {
    let path = PARENT + name.replace(
      /[^A-Za-z0-9]/gu,
      (character) => new TextEncoder().encode(character).toHex().replace(/../g, "_$&"),
    );
    while (!give(name, path)) path += "_";
  }
  return paths;
}
