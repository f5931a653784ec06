import { COMMITS, headOf, sql } from '../log/driver'
import type { Driver, Notice, Script } from '../log/driver'
import { sqlLog } from '../log/sql-log'
import { CREATE_MIGRATIONS, migrate } from '../log/tables'
import type { Append, Log } from '../log/types'
import { ignore } from '../support/async'
import { requireOption } from '../support/errors'
import { APPEND_FUNCTION, appendStatement, CHANNEL } from './append'
import { listen } from './listener'
import type { PostgresPool } from './pool'
import { Session } from './session'

/** The options of `postgresLog`. */
export interface PostgresLogOptions {
  /** Whether one of the pool's connections listens for other instances' commits. Default true. */
  listen?: boolean
  /** How often to look for commits that were not heard of, as through a pooler, in ms. Default 500. */
  pollMs?: number
  /** The wait for a connection, and for each statement, in ms. Default 20,000. */
  timeoutMs?: number
}

/** `json` keeps the order of a row's fields, and `jsonb` does not. A key may be too long for an index. */
const DIALECT = {
  compactTable: '',
  rowColumns: 'value JSON NOT NULL, key_hash BYTEA NOT NULL, PRIMARY KEY (stream, type, key_hash)',
  functions: [APPEND_FUNCTION],
}

/**
 * A handler's log in Postgres, for `createSyncHandler({ log })`. It makes its own tables. Any number of instances may
 * share it, also through a pooler in transaction mode.
 *
 * @param pool A `pg.Pool`, which the app may use too. End it after the handler is closed.
 * @example
 * const log = postgresLog(new pg.Pool({ connectionString: process.env.DATABASE_URL }))
 */
export function postgresLog(pool: PostgresPool, options: PostgresLogOptions = {}): Log {
  const { listen = true, pollMs = 500, timeoutMs = 20_000 } = options
  requirePool(pool, 'postgresLog')
  for (const [name, ms] of Object.entries({ pollMs, timeoutMs })) {
    requireOption(typeof ms === 'number' && ms > 0 && ms < 2 ** 31, `${name} must be a number of ms above 0.`)
  }
  // An idle connection that breaks is reported here, and would end the process. The pool replaces it by itself.
  pool.on('error', ignore)
  // A listener would take a pool's only connection for good.
  return sqlLog(postgresDriver(pool, { listen: listen && pool.options?.max !== 1, pollMs, timeoutMs }))
}

export function requirePool(pool: PostgresPool, caller: string): void {
  requireOption(
    typeof pool?.connect === 'function' && !('connectionParameters' in pool),
    `${caller} needs a pg.Pool, not a client or a connection string.`,
  )
}

export function* migrateAlone(): Script<void> {
  yield sql`SELECT pg_advisory_xact_lock(hashtext('streamdb_migrations'))`
  // A role that may not create tables is refused even where they exist.
  const [table] = yield sql`SELECT to_regclass('streamdb_migrations') AS name`
  if (!table?.name) yield CREATE_MIGRATIONS
  yield* migrate(DIALECT)
}

function postgresDriver(pool: PostgresPool, options: Required<PostgresLogOptions>): Driver {
  /** Tells this log's notices from those of other instances. */
  let sender: string | undefined
  let migration: Promise<void> | undefined
  const connect = (): Promise<Session> => Session.open(pool, options.timeoutMs)

  async function using<T>(opening: Promise<Session>, work: (session: Session) => Promise<T>): Promise<T> {
    const session = await opening
    return work(session).finally(() => session.release())
  }

  async function open(): Promise<Session> {
    await (migration ??= using(connect(), (session) => session.transact(migrateAlone())).catch(
      (thrown: unknown) => {
        migration = undefined
        throw thrown
      },
    ))
    return connect()
  }

  const payloadOf = ({ topic, text }: Notice): string =>
    `${(sender ??= crypto.randomUUID())} ${JSON.stringify(topic)} ${text}`

  async function append(
    session: Session,
    stream: string,
    commit: Append,
    revokedTo: number,
  ): Promise<boolean> {
    const notice = payloadOf({ topic: COMMITS, text: `${commit.head.tag} ${stream}` })
    const [result] = await session.query(appendStatement(stream, commit, revokedTo, notice))
    return result?.landed === true
  }

  const query: Driver['query'] = (statement) => using(open(), (session) => session.query(statement))

  /** The notices of one tick share a statement, and so take one connection. */
  let batch: { payloads: string[]; sent: Promise<void> } | undefined

  async function sendBatch(payloads: string[]): Promise<void> {
    await Promise.resolve()
    batch = undefined
    // One that is too long for Postgres would fail them all.
    await query(sql`
      SELECT pg_notify(${CHANNEL}, payload) FROM unnest(CAST(${payloads} AS TEXT[])) AS payload
      WHERE octet_length(payload) < 8000`).catch(ignore)
  }

  /** Resolves once the notice has gone or is lost, so that a sender can keep to the database's pace. */
  function notify(notice: Notice): Promise<void> {
    const payloads = batch?.payloads ?? []
    payloads.push(payloadOf(notice))
    return (batch ??= { payloads, sent: sendBatch(payloads) }).sent
  }

  return {
    query,
    pollMs: options.pollMs,
    transact: (script) => using(open(), (session) => session.transact(script())),
    append: (...what) => using(open(), (session) => append(session, ...what)),
    async lock(stream) {
      const session = await open()
      await session.begin()
      await session.query(sql`SELECT head FROM streamdb_streams WHERE stream = ${stream} FOR UPDATE`)
      return {
        query: (statement) => session.query(statement),
        async append(...what) {
          const hasLanded = await append(session, ...what)
          await session.commit()
          return hasLanded
        },
        release: () => session.release(),
      }
    },
    async heads(streams) {
      const found = await query(
        sql`SELECT stream, head, tag FROM streamdb_streams WHERE stream = ANY (${streams})`,
      )
      return new Map(found.map((row) => [row.stream as string, headOf(row)]))
    },
    notify,
    listen(hear) {
      if (!options.listen) return ignore
      return listen(connect, (payload) => {
        const [, from, topic = '', text = ''] = /^(\S+) ("(?:[^"\\]|\\.)*") (.*)$/s.exec(payload ?? '') ?? []
        if (!from) hear({ topic: COMMITS, text: '' })
        else if (from !== sender) hear({ topic: JSON.parse(topic) as string, text })
      })
    },
  }
}
