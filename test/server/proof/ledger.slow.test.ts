// Real clients move money through two processes, while those are killed and their log fails.
import { randomUUID } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { freePort } from '../../../scripts/nginx.mjs'
import { startPostgres } from '../../../scripts/postgres.mjs'
import {
  faults,
  isAppend,
  onCleanup,
  openDB,
  plainRows,
  startProxy,
  startServer,
  tempDir,
  until,
} from '../../support'
import { startProcess } from '../../support/process.mjs'
import { ACCOUNTS, mutators, OPENING_BALANCE, state } from './bank.mjs'
import { cuttableLink, smallDisk } from './faults'

const PATIENT = { timeoutMs: 90_000 }
const pick = (items) => items[Math.floor(Math.random() * items.length)]

/** Each gives an instance's options, and outages. An outage lasts until an instance has reported its `error`. */
const LOGS = {
  async SQLite() {
    const disk = smallDisk()
    const outages = [{ begin: disk.fill, error: /disk is full/, end: disk.free }]
    return { options: { stream: 'bank', file: join(disk.dir, 'bank.db') }, outages }
  },
  async Postgres() {
    const disk = smallDisk()
    const postgres = await startPostgres({ parent: disk.dir })
    onCleanup(postgres.remove)
    const link = await cuttableLink(postgres.port)
    const recover = async () => (await postgres.crash(), disk.free(), postgres.start())
    const outages = [
      { begin: link.cut, error: /gave no answer/, end: link.mend },
      { begin: postgres.crash, error: /terminated|ECONN/, end: postgres.start },
      { begin: disk.fill, error: /No space left/, end: recover },
    ]
    return {
      options: { stream: 'bank', postgres: `postgres://postgres@127.0.0.1:${link.port}/postgres` },
      outages,
    }
  },
  async 'a URL'() {
    const server = await startServer({ disk: true })
    const proxy = await startProxy(server)
    const failAppends = (fault) => () => proxy.rule(isAppend, fault)
    const outages = [
      { begin: failAppends(faults.respond(507)), error: /507/, end: proxy.clearRules },
      { begin: failAppends(faults.dropReply()), error: /Could not reach/, end: proxy.clearRules },
      { begin: server.stop, error: /Could not reach/, end: server.start },
    ]
    return { options: { stream: proxy.urlOf(await server.createStream()) }, outages }
  },
}

test.each(Object.keys(LOGS))(
  'on %s the sum holds, each write is there once, and each effect has run',
  { timeout: 600_000 },
  async (kind) => {
    const { options, outages } = await LOGS[kind]()
    const mailbox = join(tempDir(), 'mailbox')
    writeFileSync(mailbox, '')
    const ports = [await freePort(), await freePort()]
    const instances: any[] = []
    async function restart(at, more = {}) {
      await instances[at]?.kill()
      instances[at] = startProcess(new URL('bank.mjs', import.meta.url))
      await instances[at].run(({ listen }, given) => listen(given), {
        ...options,
        mailbox,
        port: ports[at],
        ...more,
      })
    }
    const restartBoth = (more?) => Promise.all([0, 1].map((at) => restart(at, more)))
    const takeErrors = async () =>
      (await Promise.all(instances.map(({ run }) => run(({ errors }) => errors.splice(0))))).join()
    await restartBoth()

    const balanced = (url, init) => fetch(url.replace('bank.test', `127.0.0.1:${pick(ports)}`), init)
    function connect(user) {
      const backoffOptions = { initialDelay: 50, maxDelay: 300 }
      const streamOptions = {
        url: 'http://bank.test/',
        headers: { 'x-user': user },
        fetch: balanced,
        backoffOptions,
      }
      return openDB({
        streamOptions,
        server: true,
        state,
        mutators,
        context: {},
        timeouts: { confirmMs: 600_000 },
      })
    }
    const clients = ['ann', 'bob', 'cy', 'dee'].map(connect)
    await Promise.all(clients.map((db) => db.preload()))
    const confirmed: string[] = []
    let isOver = false
    const writing = Promise.all(
      clients.map(async (db) => {
        while (!isOver) {
          const transfer = {
            id: randomUUID(),
            from: pick(ACCOUNTS),
            to: pick(ACCOUNTS),
            amount: pick([1, 7, 60]),
          }
          await db.mutate.transfer({ ...transfer, memo: randomUUID().repeat(30) }).confirmed.then(
            () => confirmed.push(transfer.id),
            (error) => expect(error.message).toBe('Not enough money.'),
          )
        }
      }),
    )
    writing.catch(() => {})
    async function progress() {
      const goal = confirmed.length + 20
      await Promise.race([writing, until(() => confirmed.length >= goal, PATIENT)])
    }

    for (const kill of [() => restart(0), () => restart(1), restartBoth]) await progress().then(() => kill())
    for (const { begin, error, end } of outages) {
      await progress()
      await takeErrors()
      await begin()
      await until(async () => error.test(await takeErrors()), {
        ...PATIENT,
        message: `an error like ${error}`,
      })
      await end()
    }
    await restartBoth({ isMailDown: true })
    await progress()
    isOver = true
    await writing
    for (const db of clients) db.pause()

    // Every instance dies with effects owed, and no request reaches the new ones.
    await restartBoth()
    const mailed = () => [...new Set(readFileSync(mailbox, 'utf8').split('\n').slice(0, -1))]
    if (kind !== 'a URL') await until(() => mailed().length >= confirmed.length, PATIENT)

    const auditor = connect('auditor')
    await auditor.preload()
    const transfers = auditor.collections.transfers.toArray.sort((a, b) => a._firstSeq - b._firstSeq)
    expect(transfers.map(({ id, runs }) => `${id} ${runs}`).sort()).toEqual(
      confirmed.map((id) => `${id} 1`).sort(),
    )
    if (kind !== 'a URL') expect(mailed()).toEqual(transfers.map(({ id }) => id))
    const balances = Object.fromEntries(ACCOUNTS.map((id) => [id, OPENING_BALANCE]))
    for (const { from, to, amount } of transfers) {
      expect((balances[from] -= amount)).toBeGreaterThanOrEqual(0)
      balances[to] += amount
    }
    for (const db of [auditor, ...clients]) {
      db.resume()
      await db.sync()
      expect(
        Object.fromEntries(plainRows(db.collections.accounts).map(({ id, balance }) => [id, balance])),
      ).toEqual(balances)
    }
  },
)
