import 'fake-indexeddb/auto'
import { indexedDBStorage } from 'streamdb'
import { expect, test } from 'vitest'
import { released } from '../../scripts/released.mjs'
import { errorsOf, faults } from '../support'
import { isFrom, keysOf, note, setUp, shows, state } from './harness'

const old = await import(released('src/index.ts'))
const dropsFirstEvent = faults.transformBody((text) => JSON.stringify(JSON.parse(text).slice(1)))

test.each([
  ['is whole', (_request, next) => next()],
  ['gets 410', faults.respond(410)],
  ['gets 400', faults.respond(400)],
  ['has lost its first event', dropsFirstEvent],
])(
  'rows of format 1 are refetched once, and kept with no error, where the start %s',
  async (_name, fault) => {
    const { open, openLive, proxy, stream, url } = await setUp([note('a'), note('b')])
    const before = old.createStreamDB({
      state,
      streamOptions: { url },
      storage: old.indexedDBStorage('notes'),
    })
    await before.preload()
    await before.close()
    const start = proxy.rule(isFrom('-1'), fault)
    const db = await openLive({ storage: indexedDBStorage('notes') })
    await stream.append(note('c'))
    await shows(db, ['a', 'b', 'c'])
    expect([db.status.connection, errorsOf(db)]).toEqual(['live', []])
    await db.close()

    const again = open({ storage: indexedDBStorage('notes') })
    await again.sync()
    await again.sync()
    expect([keysOf(again), start.hits]).toEqual([['a', 'b', 'c'], 1])
  },
)
