import { requireOption } from '../support/errors'
import { PUSH_LIMITS } from '../transport/push-limits'

/** What a handler accepts, and how long it waits. */
export interface Limits {
  /** The size of one push, in bytes. Default 4 MiB. */
  pushBytes: number
  /** The writes in one push. Default 1,000. */
  pushWrites: number
  /** The objects and arrays in one push, which cost far more memory than their text. Default 200,000. */
  pushObjects: number
  /** The nesting of one push. Default 128. */
  pushDepth: number
  /** How long a live read lasts before the client must be authorised again, in ms. Default 50,000. */
  liveMs: number
  /** How long an unused stream stays in memory, in ms. Default 300,000. */
  idleMs: number
  /** How much memory the unused streams may hold together, roughly, in bytes. Default 128 MiB. */
  idleBytes: number
  /** The wait for `authorize`, `before`, a push's body, the stream server and a stalled reader, in ms. Default 25,000. */
  waitMs: number
  /** How long a write with an unknown mutator or field waits for an instance that has it, in ms. Default 300,000. */
  unknownMutatorMs: number
  /** How long an effect stays with an instance that has died, in ms. Default 15,000. */
  leaseMs: number
  /** The presence requests of one user to one instance, each second. A tab makes up to 20. Default 200. */
  presenceRate: number
  /** The rooms in which one user's tabs may have a state, added up. Default 1,000. */
  presenceRooms: number
}

const DEFAULT_LIMITS: Limits = {
  ...PUSH_LIMITS,
  pushWrites: 1000,
  pushDepth: 128,
  liveMs: 50_000,
  idleMs: 300_000,
  idleBytes: 128 * 1024 * 1024,
  waitMs: 25_000,
  unknownMutatorMs: 300_000,
  leaseMs: 15_000,
  presenceRate: 200,
  presenceRooms: 1000,
}

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  const limits = { ...DEFAULT_LIMITS }
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined) continue
    requireOption(
      Object.hasOwn(limits, name) && typeof value === 'number' && value > 0,
      `limits.${name} must be one of ${Object.keys(limits).join(', ')}, and above 0.`,
    )
    limits[name as keyof Limits] = value
  }
  return limits
}
