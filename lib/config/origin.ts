/**
 * What a `secfile` that is not an absolute path depends on. The server keeps its own and tells the
 * tools, so that they find the files that it found, wherever they are run from.
 */

export type Origin = {
  /** The working directory. */
  readonly directory: string;
  /** Part of the environment: the variables that a `secfile` uses, and those that hold a path. */
  readonly variables: Readonly<Record<string, string>>;
};
