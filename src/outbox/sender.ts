import { replaced } from '../protocol/delta'
import { dependsOn } from '../replica/changes'
import { groundless } from '../replica/pending'
import { ignore } from '../support/async'
import { backoff, Sleep } from '../support/waits'
import { explain } from '../transport/request'
import { retryAfterOf } from '../transport/response'
import { Courier } from './courier'
import { isSetAside, stateOf } from './delivery'
import { awaitsEcho } from './echo-watch'
import type { OutboxEntry } from './entries'
import { settleUntraceable, isUntraceable } from './lost-history'
import type { DeliveryMethod, Readiness } from './methods/method'
import { OtherStreams } from './other-stream'
import { groupOf, producerOf } from './records'
import type { SendingTab } from './sending-tab'

/** What another tab gets, beyond a `debounce` time, to end its own wait. */
const HOLD_GRACE_MS = 1000

/**
 * The send loop, for every delivery method. It takes the oldest queued entry, and has one request under way at a time.
 *
 * It catches up first after a start, a wake or a failure, so that receipts take out the writes that have landed. Slots
 * cannot do that alone, since a server may forget its producers. A tried write needs more: a catch-up that no cache
 * answers, and that began once its slot was known. Only that shows it to be in no earlier append.
 */
export class Sender {
  readonly #tab: SendingTab
  readonly #method: DeliveryMethod
  readonly #courier: Courier
  readonly #otherStreams: OtherStreams
  readonly #idle: Sleep
  readonly #backoff: Sleep

  constructor(tab: SendingTab, method: DeliveryMethod) {
    this.#tab = tab
    this.#method = method
    this.#courier = new Courier(tab, method)
    this.#otherStreams = new OtherStreams(tab)
    this.#idle = new Sleep(tab.remote.host)
    this.#backoff = new Sleep(tab.remote.host)
  }

  /** The outbox, the rows or the store's health has changed. */
  wake(): void {
    this.#idle.wake()
  }

  hurry(): void {
    this.#backoff.wake()
  }

  /** Sets aside the writes whose receipts may lie in history that the rows have skipped. */
  settleUntraceable(): void {
    const tab = this.#tab
    if (tab.local.replica.mark.skippedTo === undefined) return
    for (const entry of [...tab.local.outbox.underway.values()]) {
      if (!this.#courier.carries(entry) && isUntraceable(tab, this.#method, entry))
        settleUntraceable(tab, entry)
    }
  }

  async run(signal: AbortSignal): Promise<void> {
    const tab = this.#tab
    const { remote, local } = tab
    let failures = 0
    /** The slot that the latest catch-up was made for, if there has been one since the last request. */
    let checked: string | undefined
    while (!signal.aborted) {
      this.settleUntraceable()
      local.publish()
      const first = local.outbox.queued().next().value
      if (!first) {
        failures = 0
        checked = undefined
        tab.showError(undefined)
        await this.#idle.take(signal)
        continue
      }
      const { tried } = first.delivery
      const slot = JSON.stringify([producerOf(first), local.outbox.slots.next(first)])
      if (tried ? checked !== slot : checked === undefined && (failures || !tab.isLive)) {
        const caughtUp = tab.catchUp(tried ? 'fresh' : 'check', signal).catch(ignore)
        // The catch-up may itself be waiting for the answer to this write.
        await Promise.race([caughtUp, this.#method.echoes?.waiting ?? caughtUp])
        checked = tried ? slot : ''
        continue
      }
      const screening = this.#otherStreams.screen(first, signal)
      if (screening) {
        await screening
        continue
      }
      if (this.#failConflicts()) continue
      const readiness = this.#readinessOf(first)
      if (readiness === 'changed') continue
      if (readiness === 'wait') {
        tab.showError(undefined)
        await this.#wait(first, signal)
        continue
      }
      checked = undefined
      try {
        await this.#courier.send(first, signal)
        failures = 0
        tab.showError(undefined)
      } catch (thrown) {
        local.publish()
        if (signal.aborted) return
        const error = explain(remote.endpoint, thrown)
        tab.showError(error)
        tab.report(error)
        const wait = backoff(remote.host, ++failures, tab.backoff)
        await this.#backoff.take(signal, Math.max(wait, retryAfterOf(error)))
      }
    }
    local.publish()
  }

  #readinessOf(first: OutboxEntry): Readiness {
    const { pending } = this.#tab.local.view
    if (first.isHeld || pending.isWaiting(first.id) || this.#courier.waitsForStore) return 'wait'
    if (awaitsEcho(this.#tab.local.outbox, first)) return 'wait'
    if (this.#undoesLostWrite(first)) {
      this.#tab.local.outbox.fail(first.calls, groundless())
      return 'changed'
    }
    if (pending.problemOf(first.id) && !this.#leavesToServer(first)) return 'wait'
    // It would have been set aside by now, but a request of the last term still carries it.
    if (isUntraceable(this.#tab, this.#method, first)) return 'wait'
    return this.#method.prepare?.(first) ?? 'go'
  }

  /** A tab that has crashed does not end its `debounce` wait, so this one does. With `send`, only the store can. */
  async #wait(first: OutboxEntry, signal: AbortSignal): Promise<void> {
    const { remote, local, store } = this.#tab
    if (!first.isHeld || !store) return this.#idle.take(signal)
    const isUnchanged = (): boolean =>
      !signal.aborted && local.outbox.held.get(first.id)?.calls.length === first.calls.length
    let isDue = false
    const cancel = remote.host.after((first.debounce?.ms ?? 0) + HOLD_GRACE_MS, () => {
      isDue = true
      this.wake()
    })
    while (isUnchanged() && !isDue) await this.#idle.take(signal)
    cancel()
    if (!isUnchanged()) return
    if (this.#method.knowsRepeatsBy !== 'id')
      return local.outbox.mark(first.calls.slice(-1), { sealed: true })
    store.writes.seal(groupOf(first))
    await store.sync()
  }

  /**
   * Whether it would take back a counter's change that only an earlier stream has. A handler knows that better, and the
   * app's retry overrules it.
   */
  #undoesLostWrite(entry: OutboxEntry): boolean {
    const { mark, txids } = this.#tab.local.replica
    const undone = !entry.delivery.round && this.#method.knowsRepeatsBy !== 'numbers' && dependsOn(entry)
    return !!undone && replaced(mark, txids.get(undone) ?? entry.madeAt)
  }

  #leavesToServer({ mutator }: OutboxEntry): boolean {
    return this.#method.runsMutators && !!mutator
  }

  /**
   * A write that no longer applies has left the view, so the app must hear of it even if the queue is stuck.
   *
   * One behind a call that the server is to run is not judged yet. `add` is queued, and then an edit of its row. A peer's
   * change makes `add` throw here, so the edit has no row. But the server may find that `add` applies, and then both do.
   */
  #failConflicts(): boolean {
    const { outbox, view } = this.#tab.local
    const conflicts = new Set(view.pending.conflicts)
    let anyFailed = false
    for (const entry of conflicts.size ? [...outbox.all()] : []) {
      const { id, calls, delivery } = entry
      if (this.#leavesToServer(entry) && !isSetAside(delivery)) break
      const problem = conflicts.has(id) && stateOf(delivery) === 'queued' && view.pending.problemOf(id)
      if (!problem) continue
      if (delivery.tried) problem.message += ' An earlier try may have arrived.'
      outbox.fail(calls, problem)
      anyFailed = true
    }
    return anyFailed
  }
}
