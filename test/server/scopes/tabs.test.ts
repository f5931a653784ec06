// With no locks every tab reads. One may then have a row that came and went between two reads of the other.
import { memoryStorage } from 'streamdb/testing'
import { expect, test, vi } from 'vitest'
import { onCleanup, until } from '../../support'
import { change, keysOf, workspace } from './workspace'

/** The same store, with transactions that wait while `isOpen` is false. */
function behindGate(store) {
  const gate = { isOpen: true }
  async function open(...args) {
    const opened = await store.open(...args)
    async function transact(...work) {
      await until(() => gate.isOpen)
      return opened.transact(...work)
    }
    return { transact, close: () => opened.close() }
  }
  return Object.assign(gate, { storage: { ...store, open } })
}

test.each(['first', 'last'])(
  'a row that only one tab saw leaves the store, if that tab saves %s',
  async (order) => {
    vi.stubGlobal('BroadcastChannel', undefined)
    onCleanup(() => void vi.unstubAllGlobals())
    const { device, write } = await workspace('a URL')
    const store = memoryStorage()
    const tab = async (storage) => device('gus', { live: false, user: 'gus', storage })
    await (await tab(store)).db.close()
    const gates = [behindGate(store), behindGate(store)]
    const [witness, other] = [await tab(gates[0].storage), await tab(gates[1].storage)]
    await Promise.all([witness.db.sync(), other.db.sync()])
    for (const gate of gates) gate.isOpen = false

    await write(change('SECRET-1', { project: 'open' }))
    await witness.db.sync()
    expect(keysOf(witness.db)).toEqual(['SECRET-1', 'a'])
    await write((tx) => (change('SECRET-1', { project: 'SECRET' })(tx), change('a', { title: 'last' })(tx)))
    await other.db.sync()
    await witness.front.down()

    const closeTab = (n) => ((gates[n].isOpen = true), [witness, other][n].db.close())
    if (order === 'first') await closeTab(0)
    await closeTab(1)
    if (order === 'last') {
      gates[0].isOpen = true
      await until(() => witness.db.collections.issues.get('a').title === 'last')
      expect(keysOf(witness.db)).toEqual(['a'])
      await witness.db.close()
    }
    const again = witness.open()
    await again.preload()
    await expect.poll(() => again.collections.issues.get('a').title).toBe('last')
    expect(keysOf(again)).toEqual(['a'])
  },
)
