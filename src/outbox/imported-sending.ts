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
    if (signal.aborted || !this.#code.module) return
    this.#sending ??= new this.#code.module.Sending(tab, this.#setup)
    this.#sending.start(signal)
  }

  /** The outbox, the rows or the store's health has changed. */
  wake(): void {
    if (this.#sending) this.#sending.wake()
    else if (this.#hasWork()) this.#idle.wake()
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

  #hasWork(): boolean {
    const { view, outbox } = this.#tab.local
    return !!(view.pending.size || outbox.underway.size || this.#setup.debts?.owed().length)
  }
}
