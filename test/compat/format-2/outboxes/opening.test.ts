// Users have devices like those in test/fixtures/outboxes-v2.json, so every later release must pass these tests with
// that file as it is. scenarios.mjs says what is on them.
import { beforeAll, describe, expect, test } from 'vitest'
import fixture from '../../../fixtures/outboxes-v2.json'
import { isRead, startServer, until } from '../../../support'
import { countsIn } from './app.mjs'
import { SCENARIOS } from './scenarios.mjs'
import { startSite } from './site.mjs'
import { today } from './today.mjs'

let server
beforeAll(async () => void (server = await startServer()))

const isSetAside = ({ state }) => state === 'failed' || state === 'unconfirmed'

/** What an app can tell its user about a write. The error of a pending one is only that of its last try. */
const described = ({ id, name, args, mutator, changes, state, error }) => ({
  ...{ id, name, args, mutator, changes, state },
  reason: isSetAside({ state }) ? { code: error.code, message: error.message } : undefined,
})

/** Calls that were only in a note open as a write each, as their own tab sends them if it wakes. See open-tab.test.ts. */
function asOpened({ scenario, outbox }) {
  if (scenario !== 'amendments in a note') return outbox
  const [{ id, changes, ...write }] = outbox
  const [{ value, patches, ...change }] = changes
  return [id, `${id}+000002`, `${id}+000003`].map((id, index) => {
    const patch = { ...patches[0], add: 1, value: index + 1 }
    return { ...write, id, changes: [{ ...change, value: { ...value, count: index + 1 }, patches: [patch] }] }
  })
}

async function restore(device, appends = device.appends) {
  const site = await startSite(server, today, device.kind, appends)
  await site.device.restore(device)
  return site
}

const devicesOf = (...names) => fixture.devices.filter(({ scenario }) => names.includes(scenario))

describe.each(fixture.devices)('$scenario, by $kind', (device) => {
  const { shown, landed = shown, outbox: states } = SCENARIOS[device.scenario]
  const setAside = device.outbox.filter(isSetAside)

  test('opens whole offline, twice, and then each write lands once', async () => {
    expect(device.outbox.map(({ state }) => state)).toEqual(states)
    const site = await restore(device)
    for (let visit = 0; visit < 2; visit++) {
      const { db, errors } = await site.device.openTab(today, { paused: true })
      expect(countsIn(db.collections.tallies)).toEqual(shown)
      expect(db.outbox.toArray.map(described)).toEqual(asOpened(device).map(described))
      await db.close()
      expect(errors).toEqual([])
    }

    const { db, errors } = await site.device.openTab(today)
    await db.flush()
    await db.sync()
    expect(countsIn(db.collections.tallies)).toEqual(landed)
    expect(db.outbox.toArray.map(described)).toEqual(setAside.map(described))
    expect(site.proxy.requests.filter(isRead).map(({ query }) => query.offset)).not.toContain('-1')

    // A request that the old release made can arrive at any time.
    for (const request of device.travelling) await site.deliver(request)
    expect(await site.counts()).toEqual(landed)

    // Each write that was set aside counts tally a, and so does a new one.
    for (const { id } of setAside) await db.outbox.utils.retry(id).confirmed
    await db.mutate.count({ id: 'a' }).confirmed
    await db.close()
    const next = await site.device.openTab(today, { paused: true })
    expect(next.db.outbox.toArray).toEqual([])
    expect(await site.counts()).toEqual({ ...landed, a: landed.a + setAside.length + 1 })
    expect([...errors, ...next.errors].filter(({ code }) => code.startsWith('storage'))).toEqual([])
  })
})

test.each(devicesOf('held briefly'))('a held write goes once its wait is over, by $kind', async (device) => {
  const site = await restore(device)
  const { db } = await site.device.openTab(today)
  await until(() => !db.outbox.size)
  expect(await site.counts()).toEqual({ a: 1, b: 0, c: 0 })
})

test.each(devicesOf('in doubt, not landed', 'tried while the store failed, not landed'))(
  '$scenario, by $kind: each write lands once if the old request arrives just ahead of the new one',
  async (device) => {
    const site = await restore(device)
    site.proxy.once(
      ({ method }) => method === 'POST',
      async (_, next) => {
        for (const request of device.travelling) await site.deliver(request)
        return next()
      },
    )
    const { db } = await site.device.openTab(today)
    await db.flush()
    expect(db.outbox.toArray).toEqual([])
    // The old request holds a write to b, whether or not the store does.
    expect(await site.counts()).toEqual({ ...SCENARIOS[device.scenario].shown, b: 1 })
  },
)

test.each(fixture.devices.filter(({ kind, scenario }) => kind === 'append' && /, landed$/.test(scenario)))(
  '$scenario: nothing lands again on a server that has forgotten its producers',
  async (device) => {
    const { shown, landed = shown } = SCENARIOS[device.scenario]
    const withoutProducers = device.appends.map(({ body }) => ({ body }))
    const site = await restore(device, withoutProducers)
    const { db } = await site.device.openTab(today)
    await db.flush()
    expect(db.outbox.toArray).toEqual([])
    expect(await site.counts()).toEqual(landed)
  },
)
