import type { Script, SqlRow, Statement } from '../log/driver'
import { ignore } from '../support/async'
import { inBackground } from '../support/background'
import { StreamDBError } from '../support/errors'
import type { PostgresClient, PostgresPool } from './pool'

const NOW_MS = 'CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)'

const texts = new WeakMap<Statement['parts'], string>()

function textOf(parts: Statement['parts']): string {
  const text =
    texts.get(parts) ?? parts.reduce((all, part, n) => `${all}$${n}${part}`).replaceAll('NOW_MS', NOW_MS)
  texts.set(parts, text)
  return text
}

/** A cut network gives no error, so every wait has an end. */
function within<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const late = (): void => reject(new StreamDBError('timeout', `Postgres gave no answer within ${ms} ms.`))
    void work.then(resolve, reject).finally(inBackground(ms, late))
  })
}

/**
 * One connection, from its checkout to its release. It sets nothing that outlasts a transaction and names no prepared
 * statement, so a pooler may give each transaction another backend. A connection that has failed, or that is released
 * inside a transaction that cannot be rolled back, is closed and not reused.
 */
export class Session {
  readonly client: PostgresClient
  readonly #timeoutMs: number
  #state: 'idle' | 'in-transaction' | 'released' = 'idle'

  static async open(pool: PostgresPool, timeoutMs: number): Promise<Session> {
    const connecting = pool.connect()
    try {
      return new Session(await within(timeoutMs, connecting), timeoutMs)
    } catch (thrown) {
      connecting.then((client) => client.release(), ignore)
      throw thrown
    }
  }

  private constructor(client: PostgresClient, timeoutMs: number) {
    this.client = client
    this.#timeoutMs = timeoutMs
    // With no listener, a connection that breaks would end the process.
    client.on('error', ignore)
  }

  query({ parts, values }: Statement): Promise<SqlRow[]> {
    return this.#send(textOf(parts), values)
  }

  /** If this process freezes or is cut off, Postgres ends the transaction, and with it its locks. */
  async begin(): Promise<void> {
    const ms = Math.ceil(this.#timeoutMs)
    await this.#send(
      `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = ${ms}`,
    )
    this.#state = 'in-transaction'
  }

  async commit(): Promise<void> {
    await this.#send('COMMIT')
    this.#state = 'idle'
  }

  async transact<Result>(script: Script<Result>): Promise<Result> {
    await this.begin()
    let step = script.next()
    while (!step.done) step = script.next(await this.query(step.value))
    await this.commit()
    return step.value
  }

  release(): void {
    if (this.#state === 'in-transaction') this.#send('ROLLBACK').then(() => this.#end(false), ignore)
    else this.#end(false)
  }

  destroy(): void {
    this.#end(true)
  }

  async #send(text: string, values?: unknown[]): Promise<SqlRow[]> {
    if (this.#state === 'released') throw new StreamDBError('network', 'The connection to Postgres was lost.')
    try {
      return (await within(this.#timeoutMs, this.client.query(text, values))).rows
    } catch (thrown) {
      this.destroy()
      throw thrown
    }
  }

  #end(destroy: boolean): void {
    if (this.#state === 'released') return
    this.#state = 'released'
    if (!destroy) this.client.removeListener('error', ignore)
    this.client.release(destroy)
  }
}
