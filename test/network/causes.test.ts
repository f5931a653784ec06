import { expect, test } from 'vitest'
import { faults, isRead, onCleanup, until } from '../support'
import { JSON_TYPE, setUp } from './harness'

const errorOf = (db) => (db.preload().catch(() => {}), until(() => db.status.error))

test('a refused connection is named, with no word of CORS outside a browser', async () => {
  const { open, proxy } = await setUp()
  await proxy.down()
  const { code, message } = await errorOf(open())
  expect([code, message]).toEqual(['network', expect.stringContaining('ECONNREFUSED')])
  expect(message).not.toContain('CORS')
})

test('a body that breaks off is a fault of the network', async () => {
  const { open, proxy } = await setUp()
  proxy.rule(isRead, faults.cutBody(5))
  expect((await errorOf(open())).code).toBe('network')
})

test('a runtime with no AbortSignal.throwIfAborted is told so', async () => {
  const { open } = await setUp()
  const method = Object.getOwnPropertyDescriptor(AbortSignal.prototype, 'throwIfAborted')
  onCleanup(() => Object.defineProperty(AbortSignal.prototype, 'throwIfAborted', method))
  delete AbortSignal.prototype.throwIfAborted
  const db = open()
  const { code, message } = await errorOf(db)
  expect([code, db.status.connection]).toEqual(['unexpected', 'error'])
  expect(message).toContain('throwIfAborted')
  expect(message).not.toMatch(/CORS|connection/)
})

test.each(['Łukasz', 'Bearer first-half\nsecond-half'])(
  'the header value %j is not blamed on the network',
  async (value) => {
    const { open } = await setUp()
    const { code, message } = await errorOf(open({ streamOptions: { headers: { authorization: value } } }))
    expect([code, message]).toEqual(['unexpected', expect.stringMatching(/header|ByteString/i)])
    expect(message).not.toMatch(/connection|half/)
  },
)

test('a runtime whose fetch does not stream is told so', async () => {
  const { open } = await setUp()
  const headers = new Headers({ ...JSON_TYPE, 'stream-next-offset': '1' })
  const fetch = async () => ({ ok: true, status: 200, headers, text: async () => '[]' })
  const { code, message } = await errorOf(open({ streamOptions: { fetch } }))
  expect([code, message]).toEqual(['unexpected', expect.stringContaining('response.body')])
})
