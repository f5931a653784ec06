import * as v from 'valibot'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { errorsOf } from '../support'
import { stateOf, todo, worldsOnOneServer } from '../writes/world'

const world = worldsOnOneServer()

test.each([
  ['declares it, in Zod', z.object({ id: z.string(), _seq: z.number().optional() }), {}],
  ['declares it, in Valibot', v.object({ id: v.string(), _seq: v.optional(v.number()) }), {}],
  ['lets it through', z.looseObject({}), { _seq: 9 }],
])('a field named _seq is reported once where the schema %s', async (_, schema, fields) => {
  const { db, todos } = await world({ state: stateOf(schema), rows: [todo('a', fields), todo('b', fields)] })
  expect(errorsOf(db)).toMatchObject([
    { code: 'invalid-options', message: expect.stringContaining('"_seq"') },
  ])
  expect(todos.get('b')._seq).toBe(1)
})
