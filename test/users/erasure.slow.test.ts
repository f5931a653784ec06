import { memoryStorage } from 'streamdb/testing'
import { expect, test, vi } from 'vitest'
import { errorsOf, until } from '../support'
import { shows, startDevice } from './world'

// These tests watch a whole lazy collection, which draws advice.
vi.spyOn(console, 'warn').mockImplementation(() => {})

test.each([
  ['eager', 'stays open'],
  ['eager', 'is reopened'],
  ['lazy', 'stays open'],
  ['lazy', 'is reopened'],
])(
  'the text of a row that a handler takes away leaves the store: %s, and %s',
  async (syncMode, then) => {
    const storage = memoryStorage()
    const device = await startDevice(storage, syncMode)
    const store = await storage.open(`${device.proxy.url}/sync`, () => {})
    const options = { durable: false, signal: new AbortController().signal }
    const holds = async (id) =>
      JSON.stringify(await store.transact((tx) => tx.list(' ', '~'), options)).includes(`secret ${id}`)
    await device.seed('ann', 'in the checkpoint')
    let db = await device.synced()
    await until(() => holds('in the checkpoint'))
    await device.seed('ann', 'in the log')
    await until(() => holds('in the log'))
    for (const id of ['in the checkpoint', 'in the log']) await device.remove('ann', id)
    await shows(db, ['a'])
    if (then === 'is reopened') db = await db.close().then(() => device.synced())
    await until(async () => !(await holds('in the')), { timeoutMs: 40_000, intervalMs: 200 })
    expect(errorsOf(db)).toEqual([])
    await db.close()
    await device.proxy.down()
    await shows(device.open(), ['a'])
  },
  60_000,
)
