import { builtIn } from '../protocol/extension'
import { validate } from '../protocol/rows'
import { StreamDBError, wrap, WriteRefusedError } from '../support/errors'
import type { PushedCall, PushedWrite } from '../transport/push-format'
import { within } from './deadline'
import { isRefusal, Rejection } from './rejection'
import type { Setup } from './setup'
import type { Access } from './types'

/** What stands between a call and its run. It counts only if the call turns out not to have been applied before. */
export type Clearance =
  | { kind: 'run'; context: unknown }
  | { kind: 'refuse'; refusal: unknown }
  /** The write stays queued on its device, and so do those behind it. */
  | { kind: 'wait'; rejection: Rejection }

const REMEMBERED_CALLS = 10_000

const wait = (message: string): Clearance => ({ kind: 'wait', rejection: new Rejection(503, message) })

export const showName = (name: string): string => JSON.stringify(name.slice(0, 100))

/** Does for a push's calls what may take time, before the push joins a commit. */
export class Admission {
  readonly #setup: Setup
  /** When this instance first saw each call of a mutator that it does not have, oldest first. */
  readonly #unknownSince = new Map<string, number>()

  constructor(setup: Setup) {
    this.#setup = setup
  }

  /** A write that has no entry is cleared to run. */
  async clear(writes: readonly PushedWrite[], access: Access): Promise<Map<PushedWrite, Clearance>> {
    const { mutators = {}, before = {}, models } = this.#setup
    const clearances = new Map<PushedWrite, Clearance>()
    let isHeld = false
    for (const write of writes) {
      if (!('name' in write) || builtIn(models.values(), write.name)) continue
      if (!Object.hasOwn(mutators, write.name)) clearances.set(write, this.#unknown(write, access))
      else if (!Object.hasOwn(before, write.name)) continue
      else if (isHeld) clearances.set(write, wait('An earlier write is waiting.'))
      else clearances.set(write, await this.#runBefore(write, access))
      isHeld ||= clearances.get(write)?.kind === 'wait'
    }
    return clearances
  }

  /**
   * During a rolling deploy, a device of the new release may reach an instance of the old one. Its write must wait for
   * a newer instance. But the mutator may as well have been removed, and then the write would block its outbox for good.
   */
  #unknown({ id, name }: PushedCall, { user }: Access): Clearance {
    const { host, limits, report } = this.#setup
    const message = `The server has no mutator named ${showName(name)}.`
    const known = this.#unknownSince
    const key = JSON.stringify([user, id])
    if (!known.has(key)) {
      if (known.size >= REMEMBERED_CALLS)
        for (const old of [...known.keys()].slice(0, known.size / 2)) known.delete(old)
      known.set(key, host.elapsed())
      report(
        new StreamDBError(
          'invalid-write',
          `${message} Its calls wait for an instance that has it, and then fail.`,
        ),
      )
    }
    const isLate = host.elapsed() - (known.get(key) as number) >= limits.unknownMutatorMs
    return isLate ? { kind: 'refuse', refusal: new WriteRefusedError(message) } : wait(message)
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
