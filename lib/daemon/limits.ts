/** Shares out the descriptors, so that no one use of them can starve another. */

export type Limits = {
  /** Connections that do not wait for approval. */
  readonly connections: number;
  readonly waiting: number;
  readonly checkers: number;
};

/** For the runtime, the state, the bus, Zeroconf, metrics, notifications and the control sockets. */
const RESERVED = 150;
/** One to wait for the process, and one for its standard error. */
const PER_CHECKER = 2;

export function limitsFor(descriptors: number): Limits {
  const checkers = Math.min(Math.ceil(descriptors / 8), 512);
  const waiting = Math.min(Math.ceil(descriptors / 6), 10_000);
  const left = descriptors - RESERVED - PER_CHECKER * checkers - waiting;
  return { connections: Math.min(Math.max(left, 8), 4096), waiting, checkers };
}
