import { ignore } from '../support/async'
import type { StreamDBError } from '../support/errors'
import { importWithRetries } from '../support/imports'
import { backoff, Sleep } from '../support/waits'
import type { Sending, SendingSetup } from './sending'
import type { SendingTab } from './sending-tab'

let provided: typeof Sending | undefined

/** Spares every database the import. That reads a file, which a test that moves fake timers would not wait for. */
export function provideSending(code: typeof Sending): void {
  provided = code
}

/**
 * Imports the code that sends. Showing rows and saving writes need none of it, and no write goes before a catch-up, so
 * the first screen does not wait for it.
 *
 * A tab asks for it once it has something to send, or else once it has caught up. It must not wait for its first write:
 * by then a deploy may have removed the file. If the file cannot be had, the writes stay queued, and `status` says why.
 */
export class ImportedSending {
  readonly #tab: SendingTab
  readonly #setup: SendingSetup
  readonly #idle: Sleep
  readonly #backoff: Sleep
  #sending: Sending | undefined
  #hasPrefetched = false

  constructor(tab: SendingTab, setup: SendingSetup) {
    this.#tab = tab
    this.#setup = setup
    this.#idle = new Sleep(tab.remote.host)
    this.#backoff = new Sleep(tab.remote.host)
  }

  /** Tries once, and quietly. If the code is still missing when it is needed, `run` tries again. */
  prefetch(): void {
    if (this.#hasPrefetched) return
    this.#hasPrefetched = true
    this.#import().catch(ignore)
  }

  /** Sends for one term as leader. */
  async run(signal: AbortSignal): Promise<void> {
    const tab = this.#tab
    const { host } = tab.remote
    let failures = 0
    while (!this.#sending && !signal.aborted) {
      if (!this.#hasWork()) {
        tab.showError(undefined)
        await this.#idle.take(signal)
        continue
      }
      try {
        await importWithRetries(host, 'the code that sends writes', () => this.#import(), {
          signal,
          maxRetries: 0,
        })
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
    if (!signal.aborted) this.#sending?.start(signal)
  }

  /** The outbox, the rows or the store's health has changed. */
  wake(): void {
    if (this.#sending) this.#sending.wake()
    else if (this.#hasWork()) this.#idle.wake()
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

  async #import(): Promise<void> {
    const Code = provided ?? (await import('./sending')).Sending
    this.#sending ??= new Code(this.#tab, this.#setup)
    this.#idle.wake()
  }
}
