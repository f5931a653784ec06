/** Deadlines, in milliseconds. */
export interface Timeouts {
  /** A read that delivers no bytes. Default 75,000. */
  idleMs: number
  /** SSE that has not yet shown that it delivers. Default 10,000. */
  sseProbeMs: number
  /** One try at sending. Default 30,000. */
  sendMs: number
  /** The wait for the echo of an accepted write, in connected time. Default 60,000. */
  confirmMs: number
  /** One storage call. Default 5,000. */
  storageMs: number
  /** With no `user`, a start's wait for the handler to say whose store to open. Default 5,000. */
  userMs: number
}

export const DEFAULT_TIMEOUTS: Timeouts = {
  idleMs: 75_000,
  sseProbeMs: 10_000,
  sendMs: 30_000,
  confirmMs: 60_000,
  storageMs: 5_000,
  userMs: 5_000,
}
