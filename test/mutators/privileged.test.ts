import { defineMutators, WriteRefusedError } from 'streamdb/schema'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { state } from '../server/support/app.mjs'
import { clientOf, insert, setUp } from '../server/support/world'
import { until } from '../support'

const mutators = defineMutators(state, {
  vote: {
    privileged: true,
    args: z.string(),
    run(tx, id) {
      if (!tx.issues.get(id)) throw new WriteRefusedError('There is no such issue.')
      tx.issues.update(id, (row) => void row.votes++)
    },
  },
})

test('a call that throws on the device shows nothing, and the server judges it', async () => {
  const { instance, stream } = await setUp()
  const ann = (await instance({ mutators }).listen()).client('ann', { mutators, live: false })
  await ann.preload()
  await stream.append(insert('a'))
  const [known, unknown] = [ann.mutate.vote('a'), ann.mutate.vote('b')]
  expect([ann.collections.issues.size, ann.outbox.size]).toEqual([0, 2])
  await known.confirmed
  await expect(unknown.confirmed).rejects.toThrow('There is no such issue.')
  await until(() => ann.collections.issues.get('a')?.votes === 1)
  expect(() => ann.mutate.vote(7 as never)).toThrow('vote.args')
})

test('with no server to judge it, the call throws', async () => {
  const { url } = await setUp()
  const ann = clientOf(url, 'ann', { mutators, server: false })
  await ann.preload()
  expect(() => ann.mutate.vote('a')).toThrow('There is no such issue.')
  expect(ann.outbox.size).toBe(0)
})
