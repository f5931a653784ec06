import { builtIn } from '../protocol/extension'
import { validate } from '../protocol/rows'
import { wrap } from '../support/errors'
import type { PushedCall, PushedWrite } from '../transport/push-format'
import { within } from './deadline'
import { showName, Unknown, waitOrRefuse } from './newer-writes'
import { isRefusal, Rejection } from './rejection'
import type { Setup } from './setup'
import type { Access } from './types'

/** What stands between a call and its run. It counts only if the call turns out not to have been applied before. */
export type Clearance =
  | { kind: 'run'; context: unknown }
  | { kind: 'refuse'; refusal: unknown }
  /** The write stays queued on its device, and so do those behind it. */
  | { kind: 'wait'; rejection: Rejection }

const wait = (message: string): Clearance => ({ kind: 'wait', rejection: new Rejection(503, message) })

/** Does for a push's calls what may take time, before the push joins a commit. */
export class Admission {
  readonly #setup: Setup

  constructor(setup: Setup) {
    this.#setup = setup
  }

  /** A write that has no entry is cleared to run. */
  async clear(writes: readonly PushedWrite[], access: Access): Promise<Map<PushedWrite, Clearance>> {
    const { mutators = {}, before = {}, models } = this.#setup
    const clearances = new Map<PushedWrite, Clearance>()
    let isHeld = false
    for (const [index, write] of writes.entries()) {
      if (!('name' in write) || builtIn(models.values(), write.name)) continue
      if (!Object.hasOwn(mutators, write.name)) clearances.set(write, this.#unknown(write, writes, access))
      else if (!Object.hasOwn(before, write.name)) continue
      else if (isHeld) clearances.set(write, wait('An earlier write is waiting.'))
      else clearances.set(write, await this.#runBefore(write, access))
      const kind = clearances.get(write)?.kind
      // A push ends at a refusal behind other writes, so answers for the calls after it would go unused.
      isHeld ||= kind === 'wait' || (kind === 'refuse' && !!write.n && index > 0)
    }
    return clearances
  }

  #unknown(write: PushedCall, writes: readonly PushedWrite[], { user }: Access): Clearance {
    const unknown = new Unknown(`The server has no mutator named ${showName(write.name)}.`)
    const verdict = waitOrRefuse(unknown, { user, write, writes }, this.#setup)
    return verdict instanceof Rejection
      ? { kind: 'wait', rejection: verdict }
      : { kind: 'refuse', refusal: verdict }
  }

  async #runBefore({ id, name, args }: PushedCall, { stream, user, context }: Access): Promise<Clearance> {
    const { host, limits, mutators, before, report } = this.#setup
    const parsed = validate(mutators?.[name]?.args, args)
    // The run then fails on the same arguments.
    if (parsed.issues) return { kind: 'run', context }
    try {
      const more = await within(
        host,
        limits.waitMs,
        before?.[name]?.(parsed.value, { id, stream, user, context }),
      )
      return { kind: 'run', context: more ? { ...(context as object), ...more } : context }
    } catch (thrown) {
      if (isRefusal(thrown)) return { kind: 'refuse', refusal: thrown }
      report(wrap('callback-failed', `before.${name} failed`, thrown))
      return wait('The server could not prepare the write. Try again.')
    }
  }
}
