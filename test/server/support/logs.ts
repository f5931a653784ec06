// The places where a handler can keep a stream, behind one interface, so that one suite runs on all of them.
import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import pg from 'pg'
import { postgresLog } from 'streamdb/postgres'
import { sqliteLog } from 'streamdb/sqlite'
import { afterAll } from 'vitest'
import { loadBetterSqlite } from '../../../scripts/find-sqlite.mjs'
import { startPgBouncer, startPostgres } from '../../../scripts/postgres.mjs'
import { faults, isRead, onCleanup, startServer, tempDir } from '../../support'
import { startHandler } from './world'

export const SQL_LOGS = ['SQLite', 'Postgres']
export const EVERY_LOG = [...SQL_LOGS, 'a pooler', 'a URL']

/** One of each for a test file, started when it is first needed. Each test has a database of its own. */
let cluster: ReturnType<typeof startPostgres> | undefined
let pooler: ReturnType<typeof startPgBouncer> | undefined
afterAll(async () => {
  await (await pooler)?.stop()
  await (await cluster)?.remove()
})

async function sqlite() {
  const dir = tempDir()
  const open = () => {
    const database = new (loadBetterSqlite())(join(dir, 'app.db'))
    onCleanup(() => database.close())
    return database
  }
  const own = open()
  const sql = async (text) => (/^\s*SELECT/.test(text) ? own.prepare(text).all() : (own.exec(text), []))
  const tables = async () =>
    (await sql("SELECT name FROM sqlite_master WHERE type = 'table'")).map(({ name }) => name)
  return { stream: 'acme', dir, sql, tables, options: () => ({ log: sqliteLog(open()) }) }
}

async function postgres(isPooled) {
  const { port, url } = await (cluster ??= startPostgres({ settings: { fsync: 'off' } }))
  const database = `test_${randomUUID().slice(0, 8)}`
  const admin = new pg.Client(url)
  await admin.connect()
  await admin.query(`CREATE DATABASE ${database}`).finally(() => admin.end())
  const address = {
    host: '127.0.0.1',
    port: isPooled ? (await (pooler ??= startPgBouncer(port))).port : port,
  }
  const newPool = (more = {}) => {
    const pool = new pg.Pool({ ...address, user: 'postgres', database, max: 4, ...more })
    onCleanup(() => pool.end())
    return pool
  }
  const own = newPool()
  const sql = async (text) => (await own.query(text)).rows
  const tables = async () =>
    (await sql("SELECT tablename AS name FROM pg_tables WHERE schemaname = 'public'")).map(({ name }) => name)
  // With no pooler the poll is out of reach, so what arrives was notified.
  const options = () => ({ log: postgresLog(newPool(), { pollMs: isPooled ? 50 : 600_000 }) })
  return { stream: 'acme', sql, tables, newPool, options }
}

async function streamServer() {
  const remote = await (await startServer()).createStream()
  return { stream: remote.url, remote, options: () => ({}) }
}

/** `instance()` starts a handler with a connection of its own, as another process would have. */
export async function onLog(kind) {
  const log: any = await (kind === 'SQLite'
    ? sqlite()
    : kind === 'a URL'
      ? streamServer()
      : postgres(kind === 'a pooler'))
  const errors: any[] = []
  const instance = (options = {}) => startHandler(log.stream, errors, { ...log.options(), ...options })

  /** Returns the call that puts the stream back as it is now, behind the handlers' backs. */
  async function backUp() {
    if (log.remote) {
      const messages = await log.remote.read()
      return async () => {
        await log.remote.delete()
        await log.remote.create()
        await log.remote.append(messages)
      }
    }
    const names = await log.tables()
    for (const name of names) await log.sql(`CREATE TABLE backup_${name} AS SELECT * FROM ${name}`)
    const copies = names.map(
      (name) => `DELETE FROM ${name}; INSERT INTO ${name} SELECT * FROM backup_${name};`,
    )
    return () => log.sql(`BEGIN; ${copies.join('')} COMMIT`)
  }

  /** All that the tables hold, as text. */
  const dump = async () =>
    JSON.stringify(await Promise.all((await log.tables()).map((name) => log.sql(`SELECT * FROM ${name}`))))

  return { ...log, errors, instance, backUp, dump }
}

/** Counts the bytes of the reads that pass a fault proxy from now on. */
export function meter(proxy) {
  const read = { bytes: 0, text: '' }
  async function* count(chunks) {
    for await (const chunk of chunks) {
      read.bytes += chunk.length
      if (read.bytes < 1e6) read.text += chunk
      yield chunk
    }
  }
  proxy.rule(isRead, faults.mapBody(count))
  return read
}

/** A recipe for `handle.write` that sets these fields of an issue. */
export const edit = (id, fields) => (tx) => tx.issues.update(id, (row) => void Object.assign(row, fields))
