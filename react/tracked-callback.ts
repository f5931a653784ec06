import { deepEquals } from '@tanstack/react-db'
import type { QueryCallback } from '../src/collections/internals'
import { isObject } from '../src/protocol/json'

/** Inputs that are remembered beyond a multiple of the query's size. */
const SPARE_INPUTS = 10_000

/** A part that is new at every call, such as a random value or a function, says nothing by differing. */
function isAlike(output: unknown, next: unknown, again: () => unknown): boolean {
  if (deepEquals(output, next)) return true
  const repeated = again()
  if (!isObject(output) || !isObject(next) || !isObject(repeated) || deepEquals(output, repeated))
    return !deepEquals(output, repeated)
  return Object.keys({ ...output, ...next }).every((name) =>
    isAlike(output[name], next[name], () => repeated[name]),
  )
}

function agree(old: QueryCallback, next: QueryCallback, input: unknown): boolean {
  try {
    return isAlike(old(input), next(input), () => old(input))
  } catch {
    return false
  }
}

/**
 * One `.fn` callback of a running query. Every render brings a new closure, and nothing shows which values it has
 * captured. So this remembers the inputs that the query has had. A closure that gives the same for all of them takes
 * the place of the old one, and the query goes on with its rows. Any other needs a new query.
 */
export class TrackedCallback {
  #current: QueryCallback
  /** Unset once so many are of rows long gone that a new query is cheaper. */
  #inputs: unknown[] | undefined = []
  #callsThisTick = 0
  /** The most calls that one tick has had, which is about the size of the query. */
  #mostCalls = 0

  constructor(callback: QueryCallback) {
    this.#current = callback
  }

  /** What the query calls. */
  readonly call: QueryCallback = (input) => {
    if (!this.#callsThisTick++) void Promise.resolve().then(() => this.#endTick())
    this.#inputs?.push(input)
    return this.#current(input)
  }

  agreesWith(next: QueryCallback): boolean {
    return next === this.#current || !!this.#inputs?.every((input) => agree(this.#current, next, input))
  }

  replaceWith(next: QueryCallback): void {
    this.#current = next
  }

  #endTick(): void {
    this.#mostCalls = Math.max(this.#mostCalls, this.#callsThisTick)
    this.#callsThisTick = 0
    if (this.#inputs && this.#inputs.length > 4 * this.#mostCalls + SPARE_INPUTS) this.#inputs = undefined
  }
}
