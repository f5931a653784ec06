import fc from 'fast-check'
import { expect, test } from 'vitest'
import { crash, faults, freeze, hide, isAppend, resume, show } from '../support'
import { bulk, foldTodos, todo, shareBrowser } from './support'

const newSite = shareBrowser()
const TABS = 8
const SEED = Number(process.env.SOAK_SEED ?? 1)
const STEPS = Number(process.env.SOAK_STEPS ?? 40)

const weighted = (weights) => Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill(name))
const ACTIONS = weighted({
  hide: 5,
  show: 4,
  freeze: 1,
  close: 2,
  crash: 1,
  reload: 1,
  remote: 2,
  cut: 1,
  loseReply: 1,
})

/** Starts a write, and tells the test when it is saved. Every write also edits the one shared row. */
function write(db, id) {
  const { saved, id: txid } = db.write((tx) => {
    tx.todos.insert({ id, text: id })
    if (db.status.ready) tx.todos.update('shared', (row) => void (row.text = id))
  })
  saved.then(
    () => console.debug('saved', id, txid),
    () => {},
  )
}

test.each([
  ['with Web Locks', {}, STEPS],
  ['on plain HTTP', { insecure: true }, STEPS / 2],
])(
  `eight tabs write while they come, hide and go, %s (seed ${SEED})`,
  { timeout: 120_000 + STEPS * 3000 },
  async (_, config, steps) => {
    const site = await newSite([todo('shared')])
    const random = fc.sample(fc.noBias(fc.nat()), { seed: SEED, numRuns: steps * 8 })
    const pick = (items) => items[random.pop() % items.length]
    const saved = []
    async function open() {
      const tab = await site.open(config)
      tab.page.on('console', (message) => message.type() === 'debug' && saved.push(message.text().split(' ')))
      return tab
    }
    const tabs = []
    while (tabs.length < TABS) tabs.push(await open())
    const frozen = new Set()
    const wake = async (tab) => frozen.delete(tab) && resume(tab.page)

    for (let step = 0; step < steps; step++) {
      const slot = pick([...tabs.keys()])
      const tab = tabs[slot]
      await wake(tab)
      const writers = [tab, pick(tabs), pick(tabs)].filter((writer) => !frozen.has(writer))
      await Promise.all(writers.map((writer, index) => writer.run(write, `w${step}-${index}`)))
      const replace = async () => {
        await tab.page.close()
        tabs[slot] = await open()
      }
      const actions = {
        hide: () => hide(tab.page),
        show: () => show(tab.page),
        freeze: () => frozen.add(tab) && freeze(tab.page),
        close: replace,
        crash: () => crash(tab.page).then(replace),
        reload: async () => (tabs[slot] = await tab.reload()),
        remote: () => site.stream.append(bulk(`r${step}-`, 30, 1000)),
        cut: () => site.proxy.resetOpen(),
        loseReply: () => site.proxy.once(isAppend, faults.dropReply()),
      }
      await actions[pick(ACTIONS)]()
    }

    for (const tab of tabs) await wake(tab)
    // Without locks each visible tab connects, and HTTP/1.1 has room for six.
    for (const [index, tab] of tabs.entries()) await (config.insecure && index > 2 ? hide : show)(tab.page)
    for (const tab of tabs) await expect.poll(tab.outbox, { timeout: 60_000 }).toEqual([])
    const events = await site.stream.read()
    for (const tab of tabs) await expect.poll(tab.rows).toEqual(foldTodos(events))

    const keys = events.map(({ key }) => key).filter((key) => key !== 'shared')
    expect(keys.filter((key, index) => keys.indexOf(key) !== index)).toEqual([])
    expect(saved.length).toBeGreaterThan(steps)
    const onStream = new Set(events.map(({ key, headers }) => `${key} ${headers.txid}`))
    expect(saved.filter(([, id, txid]) => !onStream.has(`${id} ${txid}`))).toEqual([])
    if (!config.insecure) await expect.poll(site.connections).toBe(1)
  },
)
