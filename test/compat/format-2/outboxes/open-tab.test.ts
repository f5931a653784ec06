// After a deploy, a tab of the format 2 release is still open, and holds its own copies of the writes on the device.
import { beforeAll, describe, expect, test } from 'vitest'
import { startServer } from '../../../support'
import { countsIn, format2App, SEED } from './app.mjs'
import { play, SCENARIOS } from './scenarios.mjs'
import { KINDS, startSite } from './site.mjs'
import { today } from './today.mjs'

let server, old
beforeAll(async () => void ([server, old] = await Promise.all([startServer(), format2App()])))

const NAMES = [
  'queued',
  'amended',
  'amendments in a note',
  'in doubt, landed',
  'in doubt, not landed',
  'in localStorage',
]

const ORDERS = {
  'the new tab sends first': async (sendOld, sendNew) => (await sendNew(), await sendOld()),
  'the old tab sends first': async (sendOld, sendNew) => (await sendOld(), await sendNew()),
  'both send at once': (sendOld, sendNew) => Promise.all([sendOld(), sendNew()]),
}

describe.each(KINDS)('by %s', (kind) => {
  describe.each(NAMES)('%s', (name) => {
    test.each(Object.keys(ORDERS))('each write lands once when %s', async (order) => {
      const scenario = SCENARIOS[name]
      const site = await startSite(server, today, kind, [{ body: JSON.stringify(SEED) }])
      const { tab: oldTab, travelling } = await play(scenario, site, old)
      oldTab.db.pause()
      site.proxy.clearRules()
      const newTab = await site.device.openTab(today, { paused: true })
      expect(countsIn(newTab.db.collections.tallies)).toEqual(scenario.shown)

      const send = (tab) => () => {
        tab.disk.repair()
        tab.thaw()
        tab.db.resume()
        return tab.db.flush()
      }
      await ORDERS[order](send(oldTab), send(newTab))
      for (const request of travelling) await site.deliver(request)

      expect(await site.counts()).toEqual(scenario.shown)
      for (const { db } of [oldTab, newTab]) {
        await db.sync()
        expect(countsIn(db.collections.tallies)).toEqual(scenario.shown)
        expect(db.outbox.toArray).toEqual([])
      }
    })
  })
})
