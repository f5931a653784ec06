// Servers have streams and checkpoints like those in test/fixtures/handler-v2.json. generate.mjs says what is in them.
import { describe, expect, test } from 'vitest'
import fixture from '../../../fixtures/handler-v2.json'
import { isRead, startServer } from '../../../support'
import { countsIn } from './app.mjs'
import { checkpointStorage } from './checkpoint-storage.mjs'
import { startSite } from './site.mjs'
import { today } from './today.mjs'

const COUNTS = { a: 3, b: 2, c: 1 }

async function restore(checkpoint) {
  const storage = checkpointStorage()
  await storage.restore(checkpoint)
  return startSite(await startServer(), today, 'server', fixture.appends, { storage })
}

describe.each([
  ['with its checkpoint', fixture.checkpoint],
  ['with no checkpoint', {}],
])('a handler on the stream of the format 2 release, %s', (_, checkpoint) => {
  test('serves the rows, and takes new writes', async () => {
    const site = await restore(checkpoint)
    const { db } = await site.device.openTab(today)
    expect(countsIn(db.collections.tallies)).toEqual(COUNTS)
    await db.mutate.count({ id: 'c' }).confirmed
    expect(await site.counts()).toEqual({ ...COUNTS, c: 2 })
  })

  test('applies no push again, and tells each producer what its last one applied', async () => {
    const site = await restore(checkpoint)
    site.locked.add('a')
    const outcomeOf = ({ lastSeq, applied }) => ({ lastSeq, applied })
    for (const push of fixture.pushes) {
      const last = fixture.pushes.findLast(
        (each) => each.headers['producer-id'] === push.headers['producer-id'],
      )
      const reply = await (await site.deliver(push)).json()
      expect(outcomeOf(reply)).toEqual(outcomeOf(last!.reply))
    }
    expect(await site.counts()).toEqual(COUNTS)
  })
})

test('a handler reads on from the checkpoint of the format 2 release', async () => {
  const site = await restore(fixture.checkpoint)
  await site.device.openTab(today)
  expect(site.log.requests.filter(isRead).map(({ query }) => query.offset)).not.toContain('-1')
})
