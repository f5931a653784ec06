import { expect } from 'vitest'
import { faults, isAppend } from '../support'
import { allShow, todo } from '../tabs/support'

/** How a write's save and confirmation go. Its append waits, since an echo would settle the save too. */
export async function write(site, tab, id) {
  const held = faults.hold()
  site.proxy.once(isAppend, held)
  const saved = await tab.insert(id)
  held.release()
  return [saved, await tab.confirmed(id)]
}

export async function worksInMemory(site, tab, code) {
  await tab.reaches({ connection: 'live', persistent: false, error: code })
  await site.stream.append(todo('b'))
  expect(await write(site, tab, 'w')).toEqual([code, 'ok'])
  await allShow([tab], ['a', 'b', 'w'])
  expect([await tab.call('sync'), await tab.errors()]).toEqual(['ok', [code]])
  expect(await site.keysOnStream()).toEqual(['a', 'b', 'w'])
}

/** The store alone gives these rows, at the stream's tail. */
export async function storeHolds(site, tab, ids) {
  await site.stored()
  await site.proxy.down()
  const next = await tab.reload({ timeouts: undefined })
  expect([await next.call('preload'), await next.ids(), await next.storageErrors()]).toEqual(['ok', ids, []])
  return next
}
