import { ignore } from '../support/async'
import type { StreamDBError } from '../support/errors'
import { importWithRetries } from '../support/imports'
import { Sleep } from '../support/waits'
import type { Context } from './context'
import type { Leader, LeaderParts } from './leader'

let ImportedClass: typeof Leader | undefined

/** Spares every database the import. That reads a file, which a test that moves fake timers would not wait for. */
export function provideLeader(provided: typeof Leader): void {
  ImportedClass = provided
}

const importLeader = async (): Promise<void> => provideLeader((await import('./leader')).Leader)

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
    if (!ImportedClass) importLeader().catch(ignore)
  }

  async start(): Promise<void> {
    const { signal } = (this.#term = new AbortController())
    if (!ImportedClass) await this.#import(signal).catch(ignore)
    if (signal.aborted || !ImportedClass) return
    ;(this.current ??= new ImportedClass(this.#context, this.#parts)).start(signal)
  }

  stop(): void {
    this.#term?.abort()
  }

  /** Cuts a backoff of the import or of the sender short. */
  hurry(): void {
    this.#backoff.wake()
    this.current?.sender.hurry()
  }

  #import(signal: AbortSignal): Promise<void> {
    const { host, report } = this.#context
    const onFailure = (error: StreamDBError): void => {
      this.#parts.connection.advance('unreachable', error)
      report(error)
    }
    const retries = { signal, sleep: this.#backoff, onFailure }
    return importWithRetries(host, 'the code that reads the stream and sends writes', importLeader, retries)
  }
}
