/** Has this thread free its garbage and shrink its heap, which an idle thread never does. */
export function releaseMemory(): void {
  const { gc } = globalThis as { gc?: (options: object) => void };
  gc?.({ type: "major", execution: "sync", flavor: "last-resort" });
}
