import { createQueue } from '../support/async'
import { StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import type { SqliteDatabase, SqliteStatement } from './database'

const SQLITE_BUSY = 5
const SQLITE_FULL = 13
/** In SQLite's default journal mode a commit is the removal of a file, and only this level waits for that to last. */
const SYNCHRONOUS_EXTRA = 3
const LONGEST_BUSY_WAIT_MS = 8
/** How long `run` waits for a file that another process has locked. */
const LOCKED_MS = 20_000

/** `better-sqlite3` names its result codes, and `node:sqlite` numbers them. */
function hasCode(thrown: unknown, name: string, number: number): boolean {
  const { code, errcode = 0 } = thrown as { code?: unknown; errcode?: number }
  return String(code).startsWith(name) || (errcode & 0xff) === number
}

const connections = new WeakMap<SqliteDatabase, Connection>()

/** Our use of one of the app's databases. All its stores share this, because it has one transaction at a time. */
export class Connection {
  readonly #database: SqliteDatabase
  readonly #statements = new Map<string, SqliteStatement>()
  readonly #inTurn = createQueue()

  static of(database: SqliteDatabase): Connection {
    const connection = connections.get(database) ?? new Connection(database)
    connections.set(database, connection)
    return connection
  }

  private constructor(database: SqliteDatabase) {
    this.#database = database
  }

  statement(sql: string): SqliteStatement {
    return getOrAdd(this.#statements, sql, () => this.#database.prepare(sql) as SqliteStatement)
  }

  /**
   * Runs `work` with the file's write lock held. The drivers wait for a lock by blocking the thread, which
   * would stall the app, and deadlock if the holder is in this process. So their wait is switched off for
   * the transaction, and a busy file is tried again after a timer. `work` never runs twice.
   */
  transact<T>(work: () => Promise<T>, durable: boolean, signal: AbortSignal): Promise<T> {
    return this.#inTurn(async () => {
      const restore = await this.#whenFree(signal, () => this.#begin(durable))
      try {
        const result = await work()
        // Without a write-ahead log, a commit also waits for readers.
        await this.#whenFree(signal, () => this.#database.exec('COMMIT'))
        return result
      } catch (thrown) {
        this.#rollBack()
        throw thrown
      } finally {
        restore()
      }
    }).catch((thrown: unknown) => {
      if (!(thrown instanceof Error) || !hasCode(thrown, 'SQLITE_FULL', SQLITE_FULL)) throw thrown
      throw Object.assign(new Error(thrown.message, { cause: thrown }), { name: 'QuotaExceededError' })
    })
  }

  /** Runs synchronous work between transactions, and again after a timer for as long as it finds the file busy. */
  run<T>(work: () => T): Promise<T> {
    const deadline = Date.now() + LOCKED_MS
    const throwIfAborted = (): void => {
      if (Date.now() < deadline) return
      throw new StreamDBError(
        'timeout',
        `Another connection kept the SQLite file locked for ${LOCKED_MS} ms.`,
      )
    }
    const withoutBlocking = (): T => {
      const restore = this.#override('busy_timeout', 0)
      try {
        return work()
      } finally {
        restore()
      }
    }
    return this.#inTurn(() => this.#whenFree({ throwIfAborted }, withoutBlocking))
  }

  /** Makes one transaction of work inside `run`. */
  atomically<T>(work: () => T): T {
    this.#database.exec('BEGIN IMMEDIATE')
    try {
      const result = work()
      this.#database.exec('COMMIT')
      return result
    } catch (thrown) {
      this.#rollBack()
      throw thrown
    }
  }

  /** For use inside `run`. SQLite reports a reader that is in the way as a result, and not as an error. */
  emptyWriteAheadLog(): void {
    const { busy } = this.#database.prepare('PRAGMA wal_checkpoint(TRUNCATE)').get() as { busy: number }
    if (busy) throw Object.assign(new Error('The write-ahead log is in use.'), { code: 'SQLITE_BUSY' })
  }

  /** Returns the call that gives the app its own settings back. */
  #begin(durable: boolean): () => void {
    const undo = [this.#override('busy_timeout', 0)]
    const restore = (): void => undo.forEach((step) => step())
    try {
      if (durable) {
        undo.push(this.#override('synchronous', SYNCHRONOUS_EXTRA))
        // On macOS, a plain `fsync` leaves the data in the drive's cache.
        undo.push(this.#override('fullfsync', 1))
      }
      this.#database.exec('BEGIN IMMEDIATE')
      return restore
    } catch (thrown) {
      restore()
      throw thrown
    }
  }

  #override(pragma: string, value: number): () => void {
    // SQLite reads a pragma when it is prepared, so these statements cannot be kept.
    const before = Number(Object.values(this.#database.prepare(`PRAGMA ${pragma}`).get() as object)[0])
    const set = (to: number): void => void this.#database.exec(`PRAGMA ${pragma} = ${to}`)
    set(value)
    return () => set(before)
  }

  #rollBack(): void {
    try {
      this.#database.exec('ROLLBACK')
    } catch {
      // After some errors, such as a full disk, SQLite has rolled back already.
    }
  }

  async #whenFree<T>(signal: Pick<AbortSignal, 'throwIfAborted'>, step: () => T): Promise<T> {
    for (;;) {
      signal.throwIfAborted()
      try {
        return step()
      } catch (thrown) {
        if (!hasCode(thrown, 'SQLITE_BUSY', SQLITE_BUSY)) throw thrown
      }
      await new Promise((resolve) => setTimeout(resolve, Math.random() * LONGEST_BUSY_WAIT_MS))
    }
  }
}
