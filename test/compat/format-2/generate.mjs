// Made test/fixtures/store-v2.json, by running an app in Chromium until its outbox held every kind of write.
// It is kept to show how, and as the model for the next format's. After a build: node test/compat/format-2/generate.mjs
/* global db, raw, until */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../../scripts/paths.mjs'
import { launchBrowser } from '../../support/browser.mjs'
import { runCleanups } from '../../support/cleanup.mjs'
import * as faults from '../../support/faults.mjs'
import { isAppend, isRead } from '../../support/proxy.mjs'
import { until as eventually } from '../../support/wait.mjs'
import { state } from './schema.mjs'
import { startSite } from './site.mjs'

const SEED = [
  ...['a', 'raced', 'doomed', 'restored'].map((id) =>
    state.todos.insert({ value: { id, text: 'ünïcödé 😀', likes: 1, tags: ['x', 'y'], size: 1 } }),
  ),
  ...Array.from({ length: 150 }, (_, rank) =>
    state.issues.insert({ value: { id: `i${rank}`, status: rank % 2 ? 'closed' : 'open', rank } }),
  ),
]

const lastWriteIs = ({ page }, wanted) =>
  page.evaluate((wanted) => until(() => db.outbox.toArray.at(-1)?.state === wanted), wanted)

async function insert(site, id, wanted) {
  await site.page.evaluate((id) => void db.write((tx) => tx.todos.insert({ id }), { name: id }), id)
  await lastWriteIs(site, wanted)
}

/** From here on no echo arrives. */
function cutReads({ proxy }) {
  proxy.silenceOpen(isRead)
  proxy.rule(isRead, faults.hang())
}

/** Runs a write that reaches the server, and whose reply does not come back. */
async function loseReply({ page, proxy }, write) {
  const lost = faults.hold({ reply: true })
  proxy.rule(isAppend, lost)
  await page.evaluate(write)
  await eventually(() => lost.held.length)
}

/** Each leaves the writes that only this way of sending has. */
const SENDING = {
  async append(site) {
    const { page, proxy } = site
    proxy.once(isAppend, faults.respond(400))
    await insert(site, 'refused', 'failed')

    // An edit that a peer's overtakes leaves a restatement owed.
    const overtaken = faults.hold()
    proxy.once(isAppend, overtaken)
    const edit = page.evaluate(
      () => db.write((tx) => tx.todos.update('raced', (row) => void row.likes++)).confirmed,
    )
    await eventually(() => overtaken.held.length)
    await site.append({ body: JSON.stringify([state.todos.update({ value: { id: 'raced', likes: 10 } })]) })
    overtaken.release()
    await edit

    cutReads(site)
    await insert(site, 'accepted', 'sent')
    await loseReply(
      site,
      () => void db.write((tx) => tx.todos.update('a', (row) => void (row.likes += 10)), { name: 'inDoubt' }),
    )
  },
  async send(site) {
    await insert(site, 'refused', 'failed')
    await site.page.evaluate(() => db.close())
    await site.open({ timeouts: { confirmMs: 100 } })
    await insert(site, 'silent', 'unconfirmed')
    await site.page.evaluate(() => db.close())
    await site.open()
    await insert(site, 'byTxid', 'sent')
    await insert(site, 'byKey', 'sent')
  },
  async server(site) {
    await site.page.evaluate(() => void db.mutate.add({ id: 'refused' }))
    await lastWriteIs(site, 'failed')
    cutReads(site)
    await site.page.evaluate(() => void db.mutate.add({ id: 'accepted' }))
    await lastWriteIs(site, 'sent')
    await loseReply(site, () => void db.mutate.double({ id: 'a' }))
  },
}

/** Runs in the page. */
async function writeOffline() {
  db.pause()
  const write = (name, recipe, more) =>
    db.write(recipe, { name: `offline ${name}`, args: { why: name }, ...more })
  await db.collections.issues.utils.load(['i1'])
  write('lazy', (tx) =>
    tx.issues.update('i1', (row) => void Object.assign(row, { status: 'open', rank: 999 })),
  )
  write('edit', (tx) =>
    tx.todos.update('a', (row) => void Object.assign(row, { likes: row.likes + 2, tags: ['y', 'z'] })),
  )
  write('upsert and delete', (tx) => (tx.todos.upsert({ id: 'new' }), tx.todos.delete('doomed')))
  write('delete', (tx) => tx.todos.delete('restored'))
  db.undo()
  db.mutate.double({ id: 'a' })
  const debounce = { key: 'text', ms: 2000 }
  for (const text of ['t', 'typed'])
    await write('typing', (tx) => tx.todos.update('a', (row) => void (row.text = text)), { debounce }).saved
  return raw.dump()
}

/** Runs in the page. A write in an unloading page's last moment is left in `localStorage`. */
function writeWhileUnloading() {
  db.write((tx) => tx.todos.insert({ id: 'unloading' }), { name: 'unloading' })
  dispatchEvent(new PageTransitionEvent('pagehide'))
  return Object.entries(localStorage)
}

async function makeStore(browser, kind) {
  const site = await startSite(browser, kind)
  const { page, log, storeName } = site
  await site.append({ body: JSON.stringify(SEED) })
  await site.open()
  await page.evaluate(() => until(() => db.inspect().storedBytes > 0))
  await SENDING[kind](site)
  const records = await page.evaluate(writeOffline)
  const notes = await page.evaluate(writeWhileUnloading)
  const appends = log.requests
    .filter((request) => isAppend(request) && request.status < 300)
    .map(({ headers, body }) => ({
      headers: Object.fromEntries(
        Object.entries(headers).filter(([name]) => /^(producer|stream)-/.test(name)),
      ),
      body,
    }))
  // Their keys begin with the store's name, which holds a port.
  return { appends, records, notes: notes.map(([key, value]) => [key.slice(storeName.length), value]) }
}

try {
  const browser = await launchBrowser()
  const fixture = {
    about: 'IndexedDB stores in format 2, as StreamDB wrote them in Chromium. Never regenerate them.',
  }
  for (const kind of Object.keys(SENDING)) fixture[kind] = await makeStore(browser, kind)
  // It fails if the file is there.
  writeFileSync(join(root, 'test/fixtures/store-v2.json'), `${JSON.stringify(fixture, null, 2)}\n`, {
    flag: 'wx',
  })
} finally {
  await runCleanups()
}
