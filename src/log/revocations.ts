import { sql } from './driver'
import type { Driver, SqlRow } from './driver'

/** An instance with a live read looks for revocations far more often than this. */
const KEPT_MS = 3_600_000

/**
 * The users whose reads must end. A notice could be lost, or come after the commit that it should have held back. So
 * revocations are numbered records: each read of commits brings the new ones in the same statement, and an append fails
 * while there is one that this instance has not read.
 *
 * The record with no author holds the last number. Numbers follow the clock, so they go on rising after a restore.
 */
export class Revocations {
  /** The number of the last one that the listeners have heard of. */
  readTo = 0
  readonly #driver: Driver
  readonly #listeners = new Set<(author: string) => void>()

  constructor(driver: Driver) {
    this.#driver = driver
  }

  listen(listener: (author: string) => void): () => void {
    this.#listeners.add(listener)
    return () => void this.#listeners.delete(listener)
  }

  async add(author: string): Promise<void> {
    await this.#driver.transact(function* () {
      const [last] = yield sql`
        UPDATE streamdb_revocations SET seq = CASE WHEN seq < NOW_MS THEN NOW_MS ELSE seq + 1 END WHERE author = ''
        RETURNING seq`
      const seq = Number(last?.seq)
      yield sql`DELETE FROM streamdb_revocations WHERE author = ${author} OR seq < ${seq - KEPT_MS}`
      yield sql`INSERT INTO streamdb_revocations VALUES (${author}, ${seq})`
    })
    await this.read()
  }

  async read(): Promise<void> {
    this.take(await this.#driver.query(sql`SELECT * FROM streamdb_revocations WHERE seq > ${this.readTo}`))
  }

  take(records: readonly SqlRow[]): void {
    const from = this.readTo
    for (const { author, seq } of records) {
      this.readTo = Math.max(this.readTo, Number(seq))
      if (author && Number(seq) > from) for (const listener of this.#listeners) listener(author as string)
    }
  }
}
