import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { errorsOf, faults, isAppend, isLive, sleep, until } from '../support'
import { drained, failureOf, insert, shown, stateOfWrite, todo, worldsOnOneServer } from './world'

const world = worldsOnOneServer()

describe('accepted, but no echo', () => {
  const swallow = faults.respond(200, { headers: { 'stream-next-offset': '1', 'producer-seq': '0' } })

  test('the write leaves the view, is not sent again, and a late echo retires it', async () => {
    const scene = await world({ timeouts: { confirmMs: 200 }, storage: memoryStorage() })
    const { db, proxy, stream, appends, open } = scene
    proxy.once(isAppend, swallow)
    const write = insert(db, 'a')
    expect((await failureOf(write)).code).toBe('unconfirmed')
    expect(performance.now() - appends()[0].at).toBeGreaterThan(190)
    expect(db.outbox.get(write.id)).toMatchObject({ state: 'unconfirmed', changes: [{ value: todo('a') }] })
    expect([shown(db, 'a'), db.status.pendingWrites]).toEqual([undefined, 0])
    await db.close()

    const next = open()
    await next.sync()
    expect([stateOfWrite(next, write), shown(next, 'a')]).toEqual(['unconfirmed', undefined])
    await stream.appendRaw(appends()[0].body)
    await drained(next)
    expect([shown(next, 'a'), appends().length]).toEqual([todo('a'), 1])
  })

  test.each([
    ['offline', ({ proxy }) => proxy.down(), ({ proxy }) => proxy.up()],
    ['paused', ({ db }) => db.pause(), ({ db }) => db.resume()],
  ])('time spent %s does not count', async (_, stop, go) => {
    const scene = await world({ timeouts: { confirmMs: 600 } })
    const { db, proxy } = scene
    proxy.once(isAppend, swallow)
    const write = insert(db, 'a')
    await until(() => stateOfWrite(db, write) === 'sent')
    await stop(scene)
    await sleep(900)
    expect([stateOfWrite(db, write), shown(db, 'a')]).toEqual(['sent', todo('a')])
    await go(scene)
    const back = performance.now()
    expect((await failureOf(write)).code).toBe('unconfirmed')
    expect(performance.now() - back).toBeGreaterThan(200)
  })

  test('a live read that died in silence does not make a landed write unconfirmed', async () => {
    const { db, proxy } = await world({ timeouts: { confirmMs: 200 } })
    await until(() => db.status.connection === 'live' && proxy.open(isLive).length)
    proxy.silenceOpen(isLive)
    await insert(db, 'a').confirmed
    expect(errorsOf(db)).toEqual([])
  })

  test('retry sends it again', async () => {
    const { db, proxy, writtenKeys } = await world({ timeouts: { confirmMs: 200 } })
    proxy.once(isAppend, swallow)
    const write = insert(db, 'a')
    await failureOf(write)
    await db.outbox.utils.retry(write.id).confirmed
    expect(await writtenKeys()).toEqual(['a'])
  })
})
