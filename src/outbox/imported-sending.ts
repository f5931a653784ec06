import type { Delta } from '../protocol/delta'
import { ignore } from '../support/async'
import type { StreamDBError } from '../support/errors'
import type { Imported } from '../support/imports'
import { backoff, Sleep } from '../support/waits'
import type { Sending, SendingSetup } from './sending'
import type { SendingTab } from './sending-tab'

type SendingCode = Imported<{ Sending: typeof Sending }>

/** Sends once the code for that has come. If it cannot be had, the writes stay queued, and `status` says why. */
export class ImportedSending {
  readonly #tab: SendingTab
  readonly #setup: SendingSetup
  readonly #code: SendingCode
  readonly #idle: Sleep
  readonly #backoff: Sleep
  #sending: Sending | undefined

  constructor(tab: SendingTab, setup: SendingSetup, code: SendingCode) {
    this.#code = code
    this.#tab = tab
    this.#setup = setup
    this.#idle = new Sleep(tab.remote.host)
    this.#backoff = new Sleep(tab.remote.host)
  }

  prefetch(): void {
    this.#code.prefetch()
  }

  /** Sends for one term as leader. */
  async run(signal: AbortSignal): Promise<void> {
    const tab = this.#tab
    const { host } = tab.remote
    let failures = 0
    while (!this.#code.module && !signal.aborted) {
      if (!this.#hasWork()) {
        tab.showError(undefined)
        await this.#idle.take(signal)
        continue
      }
      try {
        await this.#code.load(signal)
      } catch (error) {
        if (signal.aborted) return
        // The device may merely be offline. So the first failure is not reported, and each try follows a catch-up.
        if (failures++) {
          tab.showError(error as StreamDBError)
          tab.report(error as StreamDBError)
          await this.#backoff.take(signal, backoff(host, failures, tab.backoff))
        }
        await tab.catchUp('check', signal).catch(ignore)
      }
    }
    if (!signal.aborted) this.#create()?.start(signal)
  }

  /** The outbox, the rows or the store's health has changed. */
  wake(): void {
    this.#sending?.wake()
    if (this.#hasWork()) this.#idle.wake()
  }

  /** What these messages must wait for, if they may be the echo of a write that `send` has not answered. */
  awaitAnswer(messages: readonly unknown[], signal: AbortSignal): Promise<void> | undefined {
    return this.#sending?.earlyEchoes.waitFor(messages, signal)
  }

  hurry(): void {
    this.#backoff.wake()
    this.#sending?.sender.hurry()
  }

  /** Before the code has come nothing is sent, and the send loop begins with this step. */
  settleUntraceable(): void {
    this.#sending?.sender.settleUntraceable()
  }

  /** Whether skipped history could hide a row that this device must restate. A rebuild then waits for the code. */
  get mayOwe(): boolean {
    const { view, outbox } = this.#tab.local
    return this.#setup.restates && outbox.underway.size + view.divergences().length > 0
  }

  /** Call with a delta that has skipped history, before it is applied. */
  keepDebts(delta: Delta): void {
    this.#create()?.debts?.keep(delta)
  }

  #hasWork(): boolean {
    const { view, outbox } = this.#tab.local
    return view.pending.size + outbox.underway.size > 0 || this.mayOwe
  }

  #create(): Sending | undefined {
    const { module } = this.#code
    return (this.#sending ??= module && new module.Sending(this.#tab, this.#setup))
  }
}
