// Runs the guide's own code, with a stand-in for the model.
import { join } from 'node:path'
import { getRequestListener } from '@hono/node-server'
import { memoryStorage } from 'streamdb/testing'
import { expect, test, vi } from 'vitest'
import { meter } from '../server/support/logs'
import { defer } from '../../src/support/async'
import { onCleanup, openDB, serve, startProxy, until } from '../support'
import { filesOf, readmeApp } from './vite-app'

/** Each call waits for the test to `say` its tokens. An error is thrown, and nothing ends the reply. */
function standInModel() {
  const calls: { prompt: string; ended: boolean; say(...tokens: unknown[]): void }[] = []
  async function* model(prompt) {
    const queue: unknown[] = []
    let more = defer()
    const call = { prompt, ended: false, say: (...tokens) => (queue.push(...tokens), more.resolve()) }
    calls.push(call)
    try {
      for (;;) {
        if (!queue.length) await (more = defer()).promise
        const token = queue.shift()
        if (token instanceof Error) throw token
        if (token === undefined) return
        yield token
      }
    } finally {
      call.ended = true
    }
  }
  return { model, calls }
}

async function setUp() {
  const { dir, save } = await readmeApp()
  const { model, calls } = standInModel()
  vi.stubGlobal('model', model)
  vi.stubGlobal('authorize', () => ({ stream: 'chat', user: 'ann' }))
  onCleanup(() => void vi.unstubAllGlobals())
  const files = filesOf('docs/streamed-replies.md')
  const server = files['server/chat.ts'].replace(
    "'app.db')),",
    `${JSON.stringify(join(dir, 'app.db'))})), limits: { leaseMs: 500 }, onError() {},`,
  )
  save({ ...files, 'server/chat.ts': server, 'server/restarted.ts': server })
  const { state, mutators } = await import(join(dir, 'src/chat.ts'))

  let handle
  async function start(file) {
    await handle?.close()
    ;({ handle } = await import(join(dir, file)))
    onCleanup(handle.close)
  }
  await start('server/chat.ts')
  const front = await startProxy(
    await serve(getRequestListener((request) => handle(request), { overrideGlobalObjects: false })),
  )
  const storage = memoryStorage(crypto.randomUUID())
  async function open() {
    const db = openDB({ streamOptions: { url: front.url }, server: true, state, mutators, storage })
    await db.preload()
    return db
  }
  const callNumber = (number) => until(() => calls[number - 1])
  return { open, front, calls, callNumber, start }
}

const shows = (db, fields, id = 'a') => expect.poll(() => db.collections.turns.get(id)).toMatchObject(fields)

test('a reply grows token by token, goes on after a reload, and sends only what is new', async () => {
  const { open, front, calls, callNumber } = await setUp()
  const read = meter(front)
  const db = await open()
  db.pause()
  db.mutate.ask({ id: 'a', prompt: 'Why?' })
  db.resume()
  const { say } = await callNumber(1)
  const opening = 'Because '.repeat(2000)
  say(opening)
  await shows(db, { reply: opening, status: 'writing' })
  const bytesBefore = read.bytes
  say('it ')
  await shows(db, { reply: `${opening}it ` })
  expect(read.bytes - bytesBefore).toBeLessThan(1000)

  await db.close()
  say('goes ')
  const reloaded = await open()
  await shows(reloaded, { reply: `${opening}it goes `, status: 'writing' })
  say('on.', undefined)
  await shows(reloaded, { reply: `${opening}it goes on.`, status: 'done' })
  expect(calls.map(({ prompt }) => prompt)).toEqual(['Why?'])
})

test('a reply can be stopped, a failure keeps its text, and neither holds up the next', async () => {
  const { open, callNumber } = await setUp()
  const db = await open()
  for (const id of ['a', 'b', 'c']) db.mutate.ask({ id, prompt: id })
  const first = await callNumber(1)
  first.say('One')
  await shows(db, { reply: 'One' })
  await db.mutate.stop('a').confirmed
  first.say(' more')
  ;(await callNumber(2)).say('Half', new Error('The model is overloaded.'))
  ;(await callNumber(3)).say('Whole', undefined)
  await shows(db, { reply: 'Whole', status: 'done' }, 'c')
  await shows(db, { reply: 'Half', status: 'failed' }, 'b')
  await shows(db, { reply: 'One', status: 'stopped' })
  expect(first.ended).toBe(true)
})

test('a server that stops in the middle starts that reply over, and no other', async () => {
  const { open, calls, callNumber, start } = await setUp()
  const db = await open()
  for (const id of ['a', 'b']) db.mutate.ask({ id, prompt: id })
  ;(await callNumber(1)).say('Finished', undefined)
  const second = await callNumber(2)
  second.say('Cut sho')
  await shows(db, { reply: 'Cut sho' }, 'b')
  const restarted = start('server/restarted.ts')
  second.say('rt')
  await restarted
  ;(await callNumber(3)).say('Anew', undefined)
  await shows(db, { reply: 'Anew', status: 'done' }, 'b')
  await shows(db, { reply: 'Finished', status: 'done' })
  expect(calls.map(({ prompt }) => prompt)).toEqual(['a', 'b', 'b'])
})
