import { createQueue } from '../support/async'
import { messageOf, StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import type { SqliteDatabase, SqliteStatement } from './database'
import { RowidPins } from './rowids'

const SQLITE_BUSY = 5
const SQLITE_LOCKED = 6
const SQLITE_FULL = 13
/** In SQLite's default journal mode a commit is the removal of a file, and only this level waits for that to last. */
const SYNCHRONOUS_EXTRA = 3
const LONGEST_BUSY_WAIT_MS = 8
/** How long `run` waits for the file or the connection. */
const LOCKED_MS = 20_000
/**
 * Does nothing, but fails while the app has a transaction or a write under way, which our statements would join. Not
 * every driver has a property that tells.
 */
const REQUIRE_IDLE = 'SAVEPOINT streamdb; RELEASE streamdb; BEGIN; COMMIT'
/** How SQLite and `better-sqlite3` refuse a connection with an open transaction or iterator. These have no code. */
const IN_USE = /within a transaction|statements in progress|connection is busy/

/** `better-sqlite3` names its result codes, and `node:sqlite` numbers them. */
function hasCode(thrown: unknown, name: string, number: number): boolean {
  const { code, errcode = 0 } = thrown as { code?: unknown; errcode?: number }
  return String(code).startsWith(name) || (errcode & 0xff) === number
}

export const isFull = (thrown: unknown): thrown is Error =>
  thrown instanceof Error && hasCode(thrown, 'SQLITE_FULL', SQLITE_FULL)

const isBusy = (thrown: unknown): boolean =>
  hasCode(thrown, 'SQLITE_BUSY', SQLITE_BUSY) ||
  hasCode(thrown, 'SQLITE_LOCKED', SQLITE_LOCKED) ||
  IN_USE.test(messageOf(thrown))

/** Of random length, so that two processes do not keep meeting. */
export const briefPause = (): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, Math.random() * LONGEST_BUSY_WAIT_MS))

const connections = new WeakMap<SqliteDatabase, Connection>()

/** Our use of one of the app's databases. Its stores and its log share this, and take turns. */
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
   * Runs synchronous work, and again after a timer for as long as it finds the file locked, or the app using the
   * connection. The drivers would wait for a lock by blocking the thread, which stalls the app, and deadlocks if the
   * holder is in this process.
   */
  run<T>(work: () => T, signal?: AbortSignal): Promise<T> {
    const deadline = Date.now() + LOCKED_MS
    return this.#inTurn(() => this.#runWhenFree(work, deadline, signal))
  }

  /**
   * Makes one transaction of work inside `run`. It begins and ends in one tick, so nothing of the app's can fall inside
   * it or wait for it.
   */
  atomically<T>(work: () => T, mode: 'IMMEDIATE' | 'DEFERRED' = 'IMMEDIATE'): T {
    this.#database.exec(`BEGIN ${mode}`)
    try {
      const result = work()
      this.#database.exec('COMMIT')
      return result
    } catch (thrown) {
      this.#rollBack()
      throw thrown
    }
  }

  /** Like `atomically`, and the commit outlasts a power cut. On macOS, a plain `fsync` leaves it in the drive's cache. */
  durably<T>(work: () => T): T {
    return this.#withPragmas({ synchronous: SYNCHRONOUS_EXTRA, fullfsync: 1 }, () => this.atomically(work))
  }

  /** Deleted text stays in free pages, in the unused parts of other pages, and in a journal that is kept for reuse. */
  async wipe(): Promise<void> {
    const pins = new RowidPins(this.#database)
    try {
      await this.run(() => {
        pins.add()
        this.#withPragmas({ journal_size_limit: 0 }, () => this.#database.exec('VACUUM'))
      })
    } finally {
      await this.run(() => pins.drop())
    }
    // A report or a backup holds this up, but no commit, so it takes no turn.
    await this.#runWhenFree(() => this.#emptyWriteAheadLog(), Date.now() + LOCKED_MS)
  }

  async #runWhenFree<T>(work: () => T, deadline: number, signal?: AbortSignal): Promise<T> {
    for (;;) {
      signal?.throwIfAborted()
      try {
        this.#database.exec(REQUIRE_IDLE)
        return this.#withPragmas({ busy_timeout: 0 }, work)
      } catch (thrown) {
        if (!isBusy(thrown)) throw thrown
      }
      if (Date.now() > deadline)
        throw new StreamDBError(
          'timeout',
          `The SQLite file stayed locked for ${LOCKED_MS} ms, by another connection or by an open transaction or iterator on this one.`,
        )
      await briefPause()
    }
  }

  /** SQLite reports a reader that is in the way as a result, and not as an error. */
  #emptyWriteAheadLog(): void {
    const { busy } = this.#database.prepare('PRAGMA wal_checkpoint(TRUNCATE)').get() as { busy: number }
    if (busy) throw Object.assign(new Error('The write-ahead log is in use.'), { code: 'SQLITE_BUSY' })
  }

  /** Gives the app its own settings back afterwards. */
  #withPragmas<T>(values: Record<string, number>, work: () => T): T {
    const restores: string[] = []
    try {
      for (const [pragma, value] of Object.entries(values)) {
        // SQLite reads a pragma when it is prepared, so these statements cannot be kept.
        const [before] = Object.values(this.#database.prepare(`PRAGMA ${pragma}`).get() as object)
        this.#database.exec(`PRAGMA ${pragma} = ${value}`)
        restores.push(`PRAGMA ${pragma} = ${Number(before)}`)
      }
      return work()
    } finally {
      for (const restore of restores) this.#database.exec(restore)
    }
  }

  #rollBack(): void {
    try {
      this.#database.exec('ROLLBACK')
    } catch {
      // After some errors, such as a full disk, SQLite has rolled back already.
    }
  }
}
