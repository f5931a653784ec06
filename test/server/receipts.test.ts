import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { state } from './support/app.mjs'
import {
  call,
  insert,
  issue,
  plain,
  pushRequest,
  readRequest,
  rowsOn,
  setUp,
  timesApplied,
} from './support/world'

const numbered = (write, first, last = first) => ({ ...write, n: [[first, last]] })
const receiptsIn = (messages) => messages.flatMap(({ headers }) => headers.receipt ?? [])
const retitle = (id) => state.issues.update({ value: issue(id, { title: 'New' }) })
const REFUSAL = { epoch: 0, seq: 0, numbers: [[2, 2]], reason: 'Only its author may.' }

describe('a numbered write', () => {
  test('is not run again under any slot, and the reply covers its writer’s history', async () => {
    const { instance, stream } = await setUp()
    const [one, two] = [1, 2].map((n) => numbered(call('count', 'n'), n))
    await instance().push([one], { id: 'w' })
    await instance().push([two], { id: 'w', seq: 1 })
    const receipt = { writer: 'w', epoch: 4, seq: 0, applied: [[1, 2]] }
    expect(await instance().push([one], { id: 'w', epoch: 4 })).toMatchObject({ applied: [one.id], receipt })
    const rival = numbered(call('count', 'n'), 3)
    expect(await instance().push([rival], { id: 'w', epoch: 4 })).toMatchObject({ duplicate: true, receipt })
    expect(await timesApplied(stream, 'n')).toBe(2)
  })

  test('that was composed over applied calls ends its push', async () => {
    const { instance, stream } = await setUp()
    const { push } = instance()
    await push([numbered(call('count', 'n', 'same'), 1, 2)], { id: 'w' })
    const writes = [numbered(call('count', 'n', 'same'), 1, 5), numbered(call('count', 'n'), 6)]
    const reply = await push(writes, { id: 'w', seq: 1 })
    expect(reply).toMatchObject({ applied: [], refused: [], receipt: { seq: 1, applied: [[1, 2]] } })
    await push([numbered(call('count', 'n', 'same'), 3, 5)], { id: 'w', seq: 2 })
    expect(await timesApplied(stream, 'n')).toBe(2)
  })

  test('needs numbers that are ranges', async () => {
    const { push } = (await setUp()).instance()
    for (const n of [3, [], [[2, 1]], [[0.5, 1]]]) {
      expect(await push([{ ...call('nothing'), n }])).toMatchObject({
        status: 400,
        text: expect.stringContaining('ranges'),
      })
    }
  })
})

test('a refusal keeps its reason after a lost reply, though a later write of the push removed the cause', async () => {
  const { instance } = await setUp([insert('a', { title: 'Taken' })])
  const writes = [call('open', { id: 'b', title: 'Taken' }), call('close', { id: 'a' })]
  await instance().push(writes, { id: 'w' })
  const { refused } = await instance().push(writes, { id: 'w' })
  expect(refused).toEqual([[writes[0].id, 'There is an issue called Taken.']])
})

test('a gathered write lands without the rows that are gone, unless no row is left', async () => {
  const { instance, stream } = await setUp([insert('b')])
  const { push } = instance()
  const both = () => plain(retitle('a'), retitle('b'))
  expect((await push([both()])).refused).toHaveLength(1)
  expect((await push([{ ...plain(retitle('a')), gathered: true }])).refused).toHaveLength(1)
  expect((await push([{ ...both(), gathered: true }])).refused).toEqual([])
  expect(await rowsOn(stream)).toEqual({ b: issue('b', { title: 'New' }) })
})

test('reads and snapshots give a user their own receipts and nobody else’s, also after a restart', async () => {
  const { instance, url } = await setUp()
  const storage = memoryStorage()
  const first = instance({ storage, limits: { liveMs: 200 } })
  const { offset } = await first.handle.snapshot(url)
  await first.push([numbered(call('count', 'n'), 1), numbered(call('close', { id: 'a' }), 2)], {
    id: 'anns-tab',
  })
  const receipt = { writer: 'anns-tab', epoch: 0, seq: 0, applied: [[1, 1]], refused: [REFUSAL] }
  for (const query of [
    'offset=snapshot',
    'offset=-1',
    `offset=${offset}&live=long-poll`,
    `offset=${offset}&live=sse`,
  ]) {
    const read = async (user) => (await first.handle(readRequest(query, { user }))).text()
    const text = await read('ann')
    const pages = query.endsWith('sse') ? text.match(/(?<=^data:)\[.*/gm)! : [text]
    expect(receiptsIn(pages.flatMap((page) => JSON.parse(page)))).toEqual([receipt])
    expect(await read('bob')).not.toMatch(/anns-tab|Only its author/)
  }
  await first.handle.close()
  const { handle } = instance({ storage })
  expect(receiptsIn((await handle.snapshot(url, { user: 'ann' })).events)).toEqual([receipt])
  expect(receiptsIn((await handle.snapshot(url)).events)).toEqual([])
})

test('an unknown writer is taken at its slot if it began after the last one that was forgotten', async () => {
  const { instance, stream, url } = await setUp()
  const { push, handle } = instance()
  const pushSince = async (since, id, seq, n = 1) => {
    const body = JSON.stringify({ writes: [numbered(call('count', id), n)], since })
    return (await handle(pushRequest([], { id, seq, body }))).status
  }
  const { offset: early } = await push([call('nothing')], { user: 'bob' })
  expect(await pushSince(early, 'old', 0)).toBe(200)
  const { offset: late } = await handle.snapshot(url)
  await Promise.all(Array.from({ length: 1000 }, () => push([call('nothing')])))
  expect([await pushSince(early, 'old', 0), await pushSince(late, 'new', 3)]).toEqual([403, 200])
  expect([await timesApplied(stream, 'old'), await timesApplied(stream, 'new')]).toEqual([1, 1])

  // The forgotten writer comes back with its second write. Then a stale tab sends its first one again.
  const { offset: now } = await handle.snapshot(url)
  expect([await pushSince(now, 'old', 1, 2), await pushSince(early, 'old', 2, 1)]).toEqual([200, 403])
  expect(await timesApplied(stream, 'old')).toBe(2)
})
