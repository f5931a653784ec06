// Each scenario drives tabs of the format 2 release until the device holds one kind of unfinished write.
//
// `play` gets the site, a first tab that is up to date, and a way to open more. It may return requests that are still
// on their way. `shown` is the counts that the user sees on opening the device offline, `outbox` the states of its writes,
// and `landed` the counts once those are sent, if they differ. `holds` matches text that must be on the device.
import * as faults from '../../../support/faults.mjs'
import { isAppend, isRead } from '../../../support/proxy.mjs'
import { until } from '../../../support/wait.mjs'
import { repeatable } from './site.mjs'

const count = ({ db }, id, options) =>
  db.write((tx) => tx.tallies.update(id, (tally) => void tally.count++), {
    name: `count ${id}`,
    args: { id },
    ...options,
  })

/** A debounced call, by default with a wait that no test sits out. */
const type = (tab, ms = 600_000) => count(tab, 'a', { debounce: { key: 'a', ms } })

const textOn = async ({ device }) => {
  const { records, notes } = await device.dump()
  return Object.entries({ ...records, ...notes }).join('\n')
}
const holds = (site, pattern) => until(async () => pattern.test(await textOn(site)), { message: pattern })
const holdsNoWrite = (site) => until(async () => !/^write\//m.test(await textOn(site)))

/** From here on no echo arrives. */
function cutReads({ proxy }) {
  proxy.silenceOpen(isRead)
  proxy.rule(isRead, faults.hang())
}

/** Lets the tab send, and gives its request. That reaches the backend only if it `lands`, and gets no reply. */
async function sendUnanswered({ proxy }, tab, { lands }) {
  const stuck = faults.hold({ reply: lands })
  proxy.rule(isAppend, (request, next) => {
    cutReads({ proxy })
    return stuck(request, next)
  })
  tab.db.resume()
  await until(() => stuck.held.length)
  return stuck.held.map(repeatable)
}

/** Does something in a second tab, which then closes. */
async function inOtherTab(openTab, options, work) {
  const { db } = await openTab(options)
  await work(db)
  await db.close()
}

const inDoubt = (lands) => ({
  shown: { a: 2, b: 1, c: 1 },
  outbox: ['queued', 'queued', 'queued', 'queued'],
  holds: [/"doubt"/],
  async play(site, tab) {
    tab.db.pause()
    count(tab, 'a')
    await tab.db.mutate.count({ id: 'b' }).saved
    const travelling = await sendUnanswered(site, tab, { lands })
    count(tab, 'a')
    await count(tab, 'c').saved
    return travelling
  },
})

/** The store fails, so a stored write goes with an unsaved one, and only `localStorage` knows of the try. */
const triesNote = (lands) => ({
  kinds: ['append', 'server'],
  shown: { a: 1, b: 0, c: 0 },
  outbox: ['queued'],
  landed: { a: 1, b: lands ? 1 : 0, c: 0 },
  holds: [/^:unsaved:.*:tries,.*"doubt"/m],
  async play(site, tab) {
    tab.db.pause()
    await count(tab, 'a').saved
    tab.disk.state = 'failing'
    await count(tab, 'b').saved.catch(() => {})
    return sendUnanswered(site, tab, { lands })
  },
})

/** Another tab ends the wait after two calls, and the first tab, which has not heard, leaves a third in a note. */
const expired = (isSent) => ({
  shown: { a: 3, b: 0, c: 0 },
  outbox: isSent ? ['queued'] : ['queued', 'queued'],
  holds: [/^expired\//m, /^:unsaved:.*\+000003.*"amends"/m],
  async play(site, tab, openTab) {
    tab.db.pause()
    await type(tab).saved
    await type(tab).saved
    tab.disk.state = 'stalled'
    await inOtherTab(openTab, { paused: !isSent }, async (db) => {
      db.flush().catch(() => {})
      await holds(site, /^expired\//m)
      if (isSent) await holdsNoWrite(site)
    })
    type(tab)
    tab.freeze()
  },
})

export const SCENARIOS = {
  queued: {
    shown: { a: 2, b: 1, c: 0 },
    outbox: ['queued', 'queued', 'queued'],
    holds: [/"mutator":true/],
    async play(site, tab) {
      // This moves the producer past its first slot.
      await count(tab, 'c').confirmed
      await tab.db.undo().confirmed
      tab.db.pause()
      count(tab, 'a')
      tab.db.mutate.count({ id: 'b' })
      await count(tab, 'a').saved
    },
  },

  held: {
    shown: { a: 1, b: 0, c: 0 },
    outbox: ['queued'],
    holds: [/"name":"held"/],
    play: async (site, tab) => void (await type(tab).saved),
  },

  'held briefly': {
    shown: { a: 1, b: 0, c: 0 },
    outbox: ['queued'],
    holds: [/"name":"held"/],
    async play(site, tab) {
      await type(tab, 300).saved
      tab.disk.state = 'stalled'
      tab.db.pause()
    },
  },

  amended: {
    shown: { a: 3, b: 0, c: 0 },
    outbox: ['queued'],
    holds: [/"version":3.*"name":"held"/],
    async play(site, tab) {
      for (let call = 0; call < 3; call++) await type(tab).saved
    },
  },

  'amendment as a write of its own': {
    shown: { a: 2, b: 0, c: 0 },
    outbox: ['queued', 'queued'],
    holds: [/^write\/.*\+000002,/m],
    async play(site, tab) {
      tab.db.pause()
      await type(tab).saved
      tab.disk.state = 'failing'
      await type(tab).saved.catch(() => {})
      tab.disk.repair()
    },
  },

  'amendments in a note': {
    shown: { a: 3, b: 0, c: 0 },
    outbox: ['queued'],
    holds: [/^:unsaved:.*\+000002.*\+000003.*"amends"/m],
    async play(site, tab) {
      await type(tab).saved
      tab.disk.state = 'stalled'
      type(tab)
      type(tab)
      tab.freeze()
    },
  },

  'expired and sent, with a later call in a note': expired(true),
  'expired and unsent, with a later call in a note': expired(false),
  'in doubt, landed': inDoubt(true),
  'in doubt, not landed': inDoubt(false),

  'amended and in doubt, landed': {
    shown: { a: 2, b: 0, c: 0 },
    outbox: ['queued'],
    holds: [/"version":2.*"doubt"/],
    async play(site, tab) {
      await type(tab).saved
      await type(tab).saved
      tab.db.flush().catch(() => {})
      return sendUnanswered(site, tab, { lands: true })
    },
  },

  'accepted, with no echo': {
    shown: { a: 1, b: 1, c: 0 },
    outbox: ['sent', 'queued'],
    holds: [/"name":"accepted"/],
    async play(site, tab) {
      await until(() => tab.db.status.connection === 'live')
      cutReads(site)
      count(tab, 'a')
      await holds(site, /"name":"accepted"/)
      tab.db.pause()
      await count(tab, 'b').saved
    },
  },

  failed: {
    shown: { a: 0, b: 1, c: 0 },
    outbox: ['failed', 'queued'],
    holds: [/"name":"failed"/],
    async play(site, tab) {
      site.locked.add('a')
      await count(tab, 'a').confirmed.catch(() => {})
      tab.db.pause()
      await count(tab, 'b').saved
    },
  },

  unconfirmed: {
    options: { timeouts: { confirmMs: 100 } },
    shown: { a: 0, b: 1, c: 0 },
    outbox: ['unconfirmed', 'queued'],
    holds: [/"name":"unconfirmed"/],
    async play(site, tab) {
      // Something answers in the backend's place, and the write goes nowhere.
      const headers = { 'content-type': 'application/json', 'stream-next-offset': await site.stream.tail() }
      const body = JSON.stringify({ applied: [], refused: [] })
      site.proxy.once(isAppend, faults.respond(200, { headers, body }))
      await count(tab, 'a').confirmed.catch(() => {})
      tab.db.pause()
      await count(tab, 'b').saved
    },
  },

  'suspect producer': {
    kinds: ['append', 'server'],
    shown: { a: 1, b: 0, c: 0 },
    outbox: ['queued'],
    holds: [/^head,.*"suspectBefore"/m],
    async play(site, tab) {
      // Someone has used the producer's first two slots, and left no record on the device.
      site.proxy.once(isAppend, async (request, next) => {
        const { headers } = repeatable(request)
        for (const seq of ['0', '1']) {
          const events = [{ type: 'other', key: seq, value: {}, headers: { operation: 'insert' } }]
          const body = JSON.stringify(site.kind === 'server' ? { writes: [{ id: seq, events }] } : events)
          await site.deliver({ headers: { ...headers, 'producer-seq': seq }, body })
        }
        site.proxy.rule(isAppend, faults.hang())
        return next()
      })
      count(tab, 'a')
    },
  },

  'discarded, and still in a note': {
    shown: { a: 0, b: 1, c: 0 },
    outbox: ['queued'],
    holds: [/^discarded\/([^,]+),[^]*^:unsaved:.*\1/m],
    async play(site, tab, openTab) {
      tab.db.pause()
      tab.disk.state = 'silent'
      const { id } = count(tab, 'a')
      await holds(site, /^write\//m)
      tab.disk.state = 'stalled'
      await inOtherTab(openTab, { paused: true }, (db) => db.outbox.utils.discard(id))
      count(tab, 'b')
      tab.freeze()
    },
  },

  'sent by another tab, and still in a note': {
    shown: { a: 1, b: 1, c: 0 },
    outbox: ['queued'],
    holds: [/^:unsaved:.*count a.*count b/m],
    async play(site, tab, openTab) {
      tab.db.pause()
      tab.disk.state = 'silent'
      count(tab, 'a')
      await holds(site, /^write\//m)
      tab.disk.state = 'stalled'
      await inOtherTab(openTab, {}, () => holdsNoWrite(site))
      count(tab, 'b')
      tab.freeze()
    },
  },

  'in the inbox': {
    shown: { a: 1, b: 1, c: 0 },
    outbox: ['queued', 'queued'],
    holds: [/^inbox\/.*count b/m],
    async play(site, tab) {
      tab.db.pause()
      await count(tab, 'a').saved
      tab.freeze()
      await count(tab, 'b').saved
    },
  },

  'in localStorage': {
    shown: { a: 1, b: 1, c: 0 },
    outbox: ['queued', 'queued'],
    holds: [/^:unsaved:.*count a/m],
    play(site, tab) {
      tab.disk.state = 'stalled'
      count(tab, 'a')
      tab.db.mutate.count({ id: 'b' })
      tab.freeze()
    },
  },

  'in the inbox and in localStorage': {
    shown: { a: 1, b: 0, c: 0 },
    outbox: ['queued'],
    holds: [/^inbox\/.*count a/m, /^:unsaved:.*count a/m],
    play(site, tab) {
      tab.freeze()
      tab.disk.state = 'silent'
      count(tab, 'a')
    },
  },

  'tried while the store failed, landed': triesNote(true),
  'tried while the store failed, not landed': triesNote(false),
}

/** Plays a scenario on a new site, and leaves its tabs open. */
export async function play(scenario, site, app) {
  const openTab = (options) => site.device.openTab(app, options)
  const tab = await openTab(scenario.options)
  await until(() => tab.db.inspect().storedBytes > 0)
  const travelling = (await scenario.play(site, tab, openTab)) ?? []
  for (const pattern of scenario.holds) await holds(site, pattern)
  return { tab, travelling }
}
