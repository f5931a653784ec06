// What readers may cost a handler, and how devices share what it sends.
import { memoryStorage } from 'streamdb/testing'
import { expect, test, vi } from 'vitest'
import { anyRequest, errorsOf, faults, isAppend, isRead, openDB, plainRows, until } from '../support'
import { state } from './support/app.mjs'
import { edit, onLog } from './support/logs'
import { call, insert, issue, plain, readRequest, rowsOn, setUp } from './support/world'

const fill = (count, fields) => (tx) => {
  for (let n = 0; n < count; n++) tx.issues.insert(issue(`${n}`, fields))
}

test('a live reader that falls behind has no queue, and gets one batch when it reads again', async () => {
  const { instance, stream } = await onLog('a URL')
  const { handle } = instance()
  await handle.write(stream, fill(1, {}))
  const reader = (await handle(readRequest('offset=now&live=sse&changes=rows'))).body!.getReader()
  await reader.read()
  for (let votes = 1; votes <= 20; votes++) await handle.write(stream, edit('0', { votes }))
  const text = new TextDecoder().decode((await reader.read()).value)
  expect([text.match(/"votes":\d+/g), text.match(/event: control/g)]).toEqual([
    ['"votes":20'],
    ['event: control'],
  ])
})

test('an idle SSE response is never silent for 10 seconds', async () => {
  const { handle } = (await onLog('a URL')).instance()
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  try {
    const reader = (await handle(readRequest('offset=now&live=sse'))).body!.getReader()
    await reader.read()
    for (let beats = 0; beats < 3; beats++) {
      const next = reader.read()
      await vi.advanceTimersByTimeAsync(9000)
      expect(new TextDecoder().decode((await next).value)).toBe(':\n\n')
    }
  } finally {
    vi.useRealTimers()
  }
})

test('a tab whose batch of patches was overtaken halfway by another tab reads it again', async () => {
  const { instance, stream } = await onLog('a URL')
  const { handle, listen, rows } = instance()
  let body = 'A text that is long enough to be spliced.'
  const append = (word) => handle.write(stream, edit('0', { body: (body += word) }))
  await handle.write(stream, fill(1, { body }))
  const { front, client } = await listen()
  const storage = memoryStorage()
  const [first, second] = [0, 1].map(() => client('ann', { storage, live: false }))
  await first.sync()
  await second.sync()
  await append(' One')
  const hold = faults.hold()
  front.once(isRead, hold)
  const late = second.sync()
  await until(() => hold.held.length)
  await first.sync()
  await first.close()
  // A write is an exchange with the store, which gives this tab the other's rows.
  await second.mutate.nothing().saved
  await until(() => second.collections.issues.get('0').body === body)
  await append(' Two')
  hold.release()
  await late
  await second.sync()
  expect([plainRows(second.collections.issues), errorsOf(second)]).toEqual([Object.values(await rows()), []])
})

test('batch hooks are given whole rows', async () => {
  const { instance, stream } = await onLog('a URL')
  const { handle, listen } = instance()
  await handle.write(stream, fill(1, {}))
  const items: any[] = []
  const db = (await listen()).client('ann', { live: false, onBatch: (batch) => items.push(...batch.items) })
  await db.preload()
  await handle.write(stream, edit('0', { done: true }))
  await db.sync()
  expect(items.at(-1).value).toEqual(issue('0', { done: true }))
})

test('a handler’s snapshot serves a client that reads the stream server itself', async () => {
  const { instance, stream, url } = await setUp([insert('a')])
  const snapshot = await instance().handle.snapshot(url)
  await stream.append(insert('b'))
  for (const start of [{ loadSnapshot: async () => snapshot }, { initialSnapshot: snapshot }]) {
    const db = openDB({ streamOptions: { url }, state, ...start })
    await db.sync()
    expect([[...db.collections.issues.keys()], errorsOf(db)]).toEqual([['a', 'b'], []])
  }
})

test.each([
  ['with', [{ headers: { control: 'reset' } }], 'xyz'],
  ['without', [], 'axyz'],
])('a back end’s snapshot over several appends, %s a reset, shows only as a whole', async (_, reset, end) => {
  const { instance, stream } = await setUp([insert('a')])
  const folded = []
  const db = (await instance().listen()).client('ann', { onEvent: ({ key }) => folded.push(key) })
  await db.preload()
  const keys = () => [...db.collections.issues.keys()].sort().join('')
  const shown = new Set()
  db.collections.issues.subscribeChanges(() => shown.add(keys()))
  await stream.append([...reset, { headers: { control: 'snapshot-start' } }, insert('x')])
  await until(() => folded.includes('x'))
  await stream.append(insert('y'))
  await until(() => folded.includes('y'))
  await stream.append([insert('z'), { headers: { control: 'snapshot-end' } }])
  await until(() => keys() === end)
  expect([[...shown], errorsOf(db)]).toEqual([[end], []])
})

test('what a back end appends just before the handler’s own append survives', async () => {
  const { instance, stream, upstream } = await setUp([insert('a')])
  const { push, rows } = instance()
  const vote = (fields, ...edits) => ({
    ...state.issues.update({ value: issue('a', { votes: 1, ...fields }) }),
    headers: { operation: 'update', edits: [{ path: ['votes'], add: 1 }, ...edits] },
  })
  upstream.once(
    (request) => isAppend(request) && request.body.includes('"issue"'),
    async (_, next) => (await stream.append(vote({ title: 'Theirs' }, { path: ['title'] })), next()),
  )
  await push([plain(vote({ done: true }, { path: ['done'] }))])
  const expected = { a: issue('a', { votes: 2, title: 'Theirs', done: true }) }
  expect([await rows(), await rowsOn(stream)]).toEqual([expected, expected])
})

test('the stream server’s 429 keeps its Retry-After', async () => {
  const { instance, upstream } = await setUp()
  upstream.rule(anyRequest, faults.respond(429, { headers: { 'retry-after': '7' } }))
  const { handle, push } = instance()
  for (const { status, headers } of [await handle(readRequest('offset=-1')), await push([call('nothing')])]) {
    expect([status, headers.get('retry-after')]).toEqual([429, '7'])
  }
  expect(upstream.requests).toHaveLength(2)
})
