import { eq, queryOnce } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { openDocument } from 'streamdb/yjs'
import { onLog } from '../server/support/logs'
import { onCleanup, openDB, startProxy, startServer, until } from '../support'
import { mutators, state } from './app.mjs'

export const BOTH = ['a handler', 'a plain stream']

export const issue = (id, description = '', more = {}) => ({ id, title: id, description, ...more })

/** A server with these issues, behind a fault proxy. Its `allow` refuses changes to a locked issue. */
export async function startWorld(kind, issues = [issue('1', 'Hello')], handlerOptions = {}) {
  const server =
    kind === 'a plain stream' ? await plainStream(issues) : await handler(kind, issues, handlerOptions)
  const device = (user = 'ann', options = {}): any =>
    openDB({
      streamOptions: {
        url: server.url,
        headers: { 'x-user': user },
        backoffOptions: { initialDelay: 20, maxDelay: 100 },
      },
      state,
      mutators,
      server: kind !== 'a plain stream',
      storage: memoryStorage(),
      ...options,
    })
  /** A device with one document open and loaded. */
  const typist = (user = 'ann', options = {}) => open(device(user, options))
  return { ...server, device, typist }
}

async function plainStream(issues): Promise<any> {
  const server = await startServer()
  const stream = await server.createStream(issues.map((value) => state.issues.insert({ value })))
  const proxy = await startProxy(server)
  return { stream, proxy, url: proxy.urlOf(stream) }
}

async function handler(kind, issues, options): Promise<any> {
  const log = await onLog(kind === 'a handler' ? 'SQLite' : kind)
  const all = {
    state,
    mutators,
    allow: ({ before, after }) => !(before?.locked && after?.locked),
    ...options,
  }
  const instance = log.instance(all)
  const { handle } = instance
  await handle.write(log.stream, (tx) => issues.forEach((row) => tx.issues.insert(row)))
  const { front } = await instance.listen()
  const edit = (id, fields) =>
    handle.write(log.stream, (tx) => tx.issues.update(id, (row) => void Object.assign(row, fields)))
  return {
    ...log,
    ...instance,
    edit,
    another: () => log.instance(all),
    proxy: front,
    url: `${front.url}/sync`,
  }
}

export async function open(db, key = '1', name = 'bodies') {
  const handle = openDocument(db, name, key)
  onCleanup(handle.close)
  await handle.loaded
  const text = handle.doc.getText('text')
  const shows = (expected) =>
    until(() => text.toString() === expected).catch(() => expectText(text, expected))
  return { db, handle, doc: handle.doc, text, shows }
}

function expectText(text, expected): never {
  throw new Error(`The document has ${JSON.stringify(text.toString())}, not ${JSON.stringify(expected)}.`)
}

/** One edit for each letter. */
export const type = (text, at, words) =>
  [...words].forEach((letter, index) => text.insert(at + index, letter))

export const descriptionOf = (db, id = '1') => db.collections.issues.get(id)?.description

/** The rows of a document, as a device that is caught up has them. */
export async function rowsOf(db, key = '1', name = 'bodies'): Promise<any[]> {
  await db.sync()
  return queryOnce((q) => q.from({ row: db.collections[name] }).where(({ row }: any) => eq(row.parent, key)))
}

export async function settle(...typists) {
  for (const { db } of typists) await db.flush()
  for (const { db } of typists) await db.sync()
}
