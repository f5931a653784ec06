import type { Replica } from '../replica/replica'
import type { View } from '../replica/view'
import { abortable, ignore } from '../support/async'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import { backoff, Sleep } from '../support/waits'
import type { BackoffPolicy } from '../support/waits'
import type { Remote } from '../transport/requests'
import { retryAfterOf } from '../transport/response'
import { acceptanceOf, doubtsOf, hasEnded, isUnsent } from './delivery'
import type { Doubt } from './delivery'
import { hides } from './echoes'
import type { Outbox } from './outbox'
import { slotName } from './producer'
import { sinceMade } from './records'
import type { WriteRecord } from './records'

/** The store, as sending sees it. */
export interface OutboxStore {
  /** Names the store, once it has been read. */
  readonly id: string | undefined
  readonly health: {
    /** Why it cannot be written, while that lasts. */
    readonly failure: StreamDBError | undefined
    /** It is failing, but may well recover. */
    readonly isWorthWaiting: boolean
    /** It has been failing for only a few seconds. */
    readonly hasJustFailed: boolean
  }
  /** Resolves once the outbox is stored, or known not to be. */
  sync(): Promise<void>
  /** While it fails, leaves word beside it of the tries that it lacks. */
  noteTries(): void
}

/** The tab that sends: its state, its store and its reader. */
export interface SendingTab {
  readonly id: string
  readonly remote: Remote
  readonly local: { outbox: Outbox; view: View; replica: Replica; publish(): void }
  readonly store: OutboxStore | undefined
  readonly backoff: BackoffPolicy | undefined
  readonly report: Report
  /** Whether the stream is being followed right now. */
  readonly isLive: boolean
  /** Resolves after a read that began after the call. No cache can have answered a `fresh` one. */
  catchUp(kind: 'check' | 'fresh', signal: AbortSignal): Promise<void>
  reauthorize(error: StreamDBError, signal: AbortSignal): Promise<void>
  showError(error: StreamDBError | undefined): void
}

/** One way to get writes to the server: appends, or the app's `send`. */
export interface DeliveryMethod {
  /** The writes whose answer it is waiting for. */
  readonly inFlight: ReadonlySet<string>
  /** Nothing may go until the store works again. */
  readonly waitsForStore?: boolean
  /** Whether the server can say what became of such a try, so that no echo is needed. */
  canAsk(write: WriteRecord, doubt: Doubt): boolean
  /** Whether the server judges this write, so that it goes even if it does not apply here. */
  leavesToServer(write: WriteRecord): boolean
  /** Makes one try at `first`, and at any writes that can go with it. Throws to ask for a backoff. */
  send(first: WriteRecord, signal: AbortSignal): Promise<void>
}

/** What another tab gets, beyond a `debounce` time, to end its own wait. */
const HOLD_GRACE_MS = 1000

const historyLost = (): StreamDBError =>
  new StreamDBError(
    'history-lost',
    'The history that would show whether this write arrived is gone. Retry or discard it.',
  )

/** Nothing goes while a failing store has yet to say which calls a debounced write holds. */
const waitsForCalls = ({ store, local }: SendingTab): boolean =>
  !!store?.health.failure && local.outbox.possibleRepeats().length > 0

/** Has the store record the tries that were just applied. Ask `mayGo` afterwards, in the tick of the request. */
export async function recordTries({ local, store }: SendingTab, signal: AbortSignal): Promise<void> {
  local.publish()
  await abortable(store?.sync(), signal).catch(ignore)
}

export const mayGo = (tab: SendingTab, signal: AbortSignal): boolean => !signal.aborted && !waitsForCalls(tab)

/**
 * The send loop. It takes the oldest unsent write, and makes one try at a time. It catches up first unless the stream
 * is live and the last try went well, so that writes which have landed are confirmed and the others lie on the newest
 * rows. A write in doubt needs more: a fresh catch-up that began once its slot was known, since only that shows it to
 * be in no earlier append.
 */
export class Sender {
  readonly #tab: SendingTab
  readonly #method: DeliveryMethod
  readonly #idle: Sleep
  readonly #backoff: Sleep

  constructor(tab: SendingTab, method: DeliveryMethod) {
    this.#tab = tab
    this.#method = method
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

  /** Gives up on the writes whose echo may lie in history that the rows have skipped, unless a 200 vouches for them. */
  giveUpHidden(): void {
    const { outbox, replica } = this.#tab.local
    if (replica.mark.skippedTo === undefined) return
    for (const { id, suspectBefore = 0 } of outbox.producers.values()) {
      for (const write of outbox.unsent()) {
        if (write.order >= suspectBefore) break
        if (write.producer === id && hides(replica.mark, sinceMade(write)))
          outbox.setAside(write.id, 'give-up', historyLost())
      }
    }
    for (const [id, write] of outbox.underway) {
      const { stage } = write.delivery
      if (hasEnded(stage) || acceptanceOf(stage)?.at || this.#method.inFlight.has(id)) continue
      const isHidden = (doubt: Doubt): boolean =>
        hides(replica.mark, doubt) && !this.#method.canAsk(write, doubt)
      if (!doubtsOf(write.delivery).some(isHidden)) continue
      if (acceptanceOf(stage)?.appended) outbox.confirm(id)
      else outbox.setAside(id, 'give-up', historyLost())
    }
  }

  async run(signal: AbortSignal): Promise<void> {
    const tab = this.#tab
    const { remote, local } = tab
    let failures = 0
    /** The slot that the latest catch-up was made for, if there has been one since the last try. */
    let checked: string | undefined
    while (!signal.aborted) {
      this.giveUpHidden()
      this.#giveUpRepeats()
      local.publish()
      const first = local.outbox.unsent().next().value
      if (!first) {
        failures = 0
        checked = undefined
        tab.showError(undefined)
        await this.#idle.take(signal)
        continue
      }
      const inDoubt = doubtsOf(first.delivery).length > 0
      const slot = slotName(local.outbox.producerOf(first))
      if (inDoubt ? checked !== slot : checked === undefined && (failures || !tab.isLive)) {
        await tab.catchUp(inDoubt ? 'fresh' : 'check', signal).catch(ignore)
        checked = inDoubt ? slot : ''
        continue
      }
      if (this.#failConflicts()) continue
      if (this.#mustWait(first)) {
        tab.showError(undefined)
        await this.#wait(first, signal)
        continue
      }
      checked = undefined
      try {
        await this.#method.send(first, signal)
        failures = 0
        tab.showError(undefined)
      } catch (thrown) {
        local.publish()
        if (signal.aborted) return
        const error = remote.endpoint.explain(thrown)
        tab.showError(error)
        tab.report(error)
        const wait = backoff(remote.host, ++failures, tab.backoff)
        await this.#backoff.take(signal, Math.max(wait, retryAfterOf(error)))
      }
    }
    local.publish()
  }

  /** Calls in doubt do not wait for a store that may never answer, nor for long ahead of a write that it lacks. */
  #giveUpRepeats(): void {
    const { store, local } = this.#tab
    const { outbox } = local
    if (!store || !waitsForCalls(this.#tab)) return
    const holdsUp = [...outbox.unsent()].some(
      ({ id }) => !outbox.amendments.has(id) && !outbox.stored.has(id),
    )
    if (store.health.isWorthWaiting && (store.health.hasJustFailed || !holdsUp)) return
    for (const id of outbox.possibleRepeats()) {
      outbox.amendments.delete(id)
      const message = 'The store failed, so this debounced call may have arrived. Retry or discard it.'
      outbox.setAside(id, 'give-up', new StreamDBError('unconfirmed', message))
    }
  }

  #mustWait({ id, delivery }: WriteRecord): boolean {
    return (
      delivery.stage.name === 'held' ||
      this.#tab.local.view.pending.isWaiting(id) ||
      waitsForCalls(this.#tab) ||
      !!this.#method.waitsForStore
    )
  }

  /** A tab that has crashed does not end its `debounce` wait, so this one has the store do it. */
  async #wait(first: WriteRecord, signal: AbortSignal): Promise<void> {
    const { remote, local, store } = this.#tab
    const stage = first.delivery.stage
    if (stage.name !== 'held' || !store) return this.#idle.take(signal)
    const isUnchanged = (): boolean =>
      !signal.aborted &&
      local.outbox.held.has(first.id) &&
      local.outbox.get(first.id)?.version === first.version
    let isDue = false
    const cancel = remote.host.after(stage.ms + HOLD_GRACE_MS, () => {
      isDue = true
      this.wake()
    })
    while (isUnchanged() && !isDue) await this.#idle.take(signal)
    cancel()
    if (!isUnchanged()) return
    local.outbox.expiring.add(first.id)
    await store.sync()
  }

  /** A write that no longer applies has left the view, so the app must hear of it even if the queue is stuck. */
  #failConflicts(): boolean {
    const { outbox, view } = this.#tab.local
    let anyFailed = false
    for (const id of view.pending.conflicts) {
      const write = outbox.get(id)
      const problem = view.pending.problemOf(id)
      if (!write || !problem || !isUnsent(write.delivery.stage) || this.#method.leavesToServer(write))
        continue
      if (doubtsOf(write.delivery).length) problem.message += ' An earlier try may have arrived.'
      outbox.setAside(id, 'fail', problem)
      anyFailed = true
    }
    return anyFailed
  }
}
