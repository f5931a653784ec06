import type { AppSend } from '../outbox/methods/app-send'
import { ignore } from '../support/async'
import type { StreamDBError } from '../support/errors'
import { importWithRetries } from '../support/imports'
import { Sleep } from '../support/waits'
import type { Context } from './context'
import type { Leader, LeaderParts } from './leader'

/** The code that has come. Only an app with `send` needs `AppSend`. */
const code: { Leader?: typeof Leader; AppSend?: typeof AppSend } = {}

/** Spares every database the import. That reads a file, which a test that moves fake timers would not wait for. */
export function provideLeader(...modules: (typeof code | undefined)[]): void {
  Object.assign(code, ...modules)
}

/**
 * Stored rows show, and writes are saved, with none of the code that reads the stream or sends. Every tab asks for that
 * code once it has read its store, needed or not: by its first term as leader, a deploy may have removed the file.
 */
export class ImportedLeader {
  /** Unset until its first term has begun. */
  current: Leader | undefined
  readonly #context: Context
  readonly #parts: LeaderParts
  readonly #backoff: Sleep
  #term: AbortController | undefined

  constructor(context: Context, parts: LeaderParts) {
    this.#context = context
    this.#parts = parts
    this.#backoff = new Sleep(context.host)
  }

  prefetch(): void {
    if (!this.#hasCode) this.#importCode().catch(ignore)
  }

  async start(): Promise<void> {
    const { signal } = (this.#term = new AbortController())
    if (!this.#hasCode) await this.#import(signal).catch(ignore)
    if (signal.aborted || !code.Leader) return
    ;(this.current ??= new code.Leader(this.#context, this.#parts, code.AppSend)).start(signal)
  }

  stop(): void {
    this.#term?.abort()
  }

  /** Cuts a backoff of the import or of the sender short. */
  hurry(): void {
    this.#backoff.wake()
    this.current?.sender.hurry()
  }

  get #hasCode(): boolean {
    return !!(this.#context.settings.send ? code.AppSend : code.Leader)
  }

  readonly #importCode = async (): Promise<void> => {
    const { send } = this.#context.settings
    provideLeader(...(await Promise.all([import('./leader'), send && import('../outbox/methods/app-send')])))
  }

  #import(signal: AbortSignal): Promise<void> {
    const { host, report } = this.#context
    const onFailure = (error: StreamDBError): void => {
      this.#parts.connection.advance('unreachable', error)
      report(error)
    }
    const retries = { signal, sleep: this.#backoff, onFailure }
    return importWithRetries(
      host,
      'the code that reads the stream and sends writes',
      this.#importCode,
      retries,
    )
  }
}
