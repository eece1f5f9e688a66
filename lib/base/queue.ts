/** Appends `item` to a queue of at most `limit` items, and gives the oldest if that had to go. */
export function pushBounded<T>(queue: T[], item: T, limit: number): T | undefined {
  return queue.push(item) > limit ? queue.shift() : undefined;
}
