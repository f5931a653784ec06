// A ledger of transfers, and an instance that serves it in a process of its own.
import { once } from 'node:events'
import { appendFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import pg from 'pg'
import { postgresLog } from 'streamdb/postgres'
import { createStateSchema, defineMutators, WriteRefusedError } from 'streamdb/schema'
import { createSyncHandler } from 'streamdb/server'
import { sqliteLog } from 'streamdb/sqlite'
import { loadBetterSqlite } from '../../../scripts/find-sqlite.mjs'

export const ACCOUNTS = ['a', 'b', 'c', 'd', 'e']
export const OPENING_BALANCE = 100

export const state = createStateSchema({
  accounts: { type: 'account', primaryKey: 'id' },
  transfers: { type: 'transfer', primaryKey: 'id' },
})

export const mutators = defineMutators(state, {
  /** A second run would not fail. It would move the money again, and show in `runs`. */
  transfer: {
    run(tx, transfer, { onServer } = {}) {
      const balanceOf = (id) => tx.accounts.get(id)?.balance ?? OPENING_BALANCE
      const { id, from, to, amount } = transfer
      if (onServer && balanceOf(from) < amount) throw new WriteRefusedError('Not enough money.')
      tx.accounts.upsert({ id: from, balance: balanceOf(from) - amount })
      tx.accounts.upsert({ id: to, balance: balanceOf(to) + amount })
      tx.transfers.upsert({ ...transfer, runs: (tx.transfers.get(id)?.runs ?? 0) + 1 })
    },
  },
})

export const errors = []

/** With `isMailDown`, every effect stays owed. */
export async function listen({ port, stream, file, postgres, mailbox, isMailDown }) {
  const pool = postgres && new pg.Pool({ connectionString: postgres })
  const log = file
    ? sqliteLog(new (loadBetterSqlite())(file))
    : pool && postgresLog(pool, { timeoutMs: 3000 })
  function mail({ args }) {
    if (isMailDown) throw new Error('The mail server is down.')
    appendFileSync(mailbox, `${args.id}\n`)
  }
  const handle = createSyncHandler({
    state,
    mutators,
    ...(log && { log, effects: { mail } }),
    authorize: ({ headers }) => ({ stream, user: headers.get('x-user'), context: { onServer: true } }),
    limits: { leaseMs: 3000 },
    onError: ({ message }) => errors.push(message),
  })
  await once(createServer(getRequestListener(handle)).listen(port, '127.0.0.1'), 'listening')
}
