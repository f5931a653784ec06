// The core has none of this at its start. imported-sending.ts waits for it.
import { EarlyEchoes } from './early-echoes'
import { EchoWatch } from './echo-watch'
import { appSend } from './methods/app-send'
import type { Send } from './methods/app-send'
import { directAppend } from './methods/direct-append'
import { handlerPush } from './methods/handler-push'
import { RestatementDebts } from './restatement-debts'
import { Restater } from './restater'
import { Sender } from './sender'
import type { SendingTab } from './sending-tab'

/** The database's options that bear on sending. */
export interface SendingSetup {
  send: Send | undefined
  server: boolean | undefined
  live: unknown
  /** Whether this device restates rows. */
  restates: boolean
}

/** A leader's three loops: sending writes, waiting for their echoes, and restating rows. */
export class Sending {
  readonly sender: Sender
  readonly debts: RestatementDebts | undefined
  readonly earlyEchoes: EarlyEchoes
  readonly #tab: SendingTab
  readonly #echoes: EchoWatch
  readonly #restater: Restater | undefined
  readonly #pollsForEchoes: boolean

  constructor(tab: SendingTab, { send, server, live, restates }: SendingSetup) {
    this.#tab = tab
    this.earlyEchoes = new EarlyEchoes(tab.remote.host)
    const method = send ? appSend(tab, send, this.earlyEchoes) : server ? handlerPush(tab) : directAppend(tab)
    this.sender = new Sender(tab, method)
    this.#echoes = new EchoWatch(tab)
    this.debts = restates ? new RestatementDebts(tab) : undefined
    this.#restater = this.debts && new Restater(tab, this.debts)
    this.#pollsForEchoes = live === false
  }

  start(signal: AbortSignal): void {
    void this.sender.run(signal)
    void this.#echoes.run(signal, this.#pollsForEchoes)
    void this.#restater?.run(signal)
  }

  wake(): void {
    const { outbox, view } = this.#tab.local
    if (view.pending.size) this.sender.wake()
    if (outbox.underway.size) this.#echoes.wake()
    if (view.divergences().length) this.#restater?.wake()
  }
}
