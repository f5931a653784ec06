// Which schemas make a lazy index check its rows at each start. lazy.test.ts shows what the check mends.
import * as v from 'valibot'
import { expect, test } from 'vitest'
import { z } from 'zod'
import * as mini from 'zod/mini'
import { z as z3 } from 'zod/v3'
import { mayTransform } from '../../src/protocol/transforms'

const always = () => true
const zod = (a) => z.object({ a, other: z.string().catch('') })
const zod3 = (a) => z3.object({ a, other: z3.string().catch('') })
const valibot = (a) => v.object({ a, other: v.fallback(v.string(), '') })

test.each(
  Object.entries({
    'Zod catch': zod(z.enum(['x']).catch('x').optional()),
    'Zod default': zod(z.string().default('x')),
    'Zod prefault': zod(z.string().prefault('x')),
    'Zod coerce': zod(z.coerce.number()),
    'Zod trim': zod(z.string().trim()),
    'Zod url': zod(z.url({ normalize: true })),
    'Zod url check': zod(z.string().url()),
    'Zod preprocess': zod(z.preprocess(String, z.string())),
    'Zod stringbool': zod(z.stringbool()),
    'Zod lazy': zod(z.lazy(() => z.string().catch('x'))),
    'Zod check': zod(z.string().check((payload) => void (payload.value = 'x'))),
    'Zod union': zod(z.union([z.number(), z.string().catch('x')])),
    'Zod catchall': z.object({}).catchall(z.string().catch('x')),
    'Zod catch of a row': zod(z.string()).catch({ a: 'x', other: '' }),
    'Zod union of rows': z.union([zod(z.string()), z.object({})]),
    'Zod Mini catch': mini.object({ a: mini.catch(mini.string(), 'x') }),
    'Zod 3 catch': zod3(z3.string().catch('x')),
    'Zod 3 default': zod3(z3.string().default('x')),
    'Zod 3 coerce': zod3(z3.coerce.string()),
    'Zod 3 toLowerCase': zod3(z3.string().toLowerCase()),
    'Zod 3 preprocess': zod3(z3.preprocess(String, z3.string())),
    'Valibot fallback': valibot(v.fallback(v.string(), 'x')),
    'Valibot fallback in a pipe': valibot(v.pipe(v.unknown(), v.fallback(v.string(), 'x'))),
    'Valibot default': valibot(v.nullish(v.string(), 'x')),
    'Valibot trim': valibot(v.pipe(v.string(), v.trim())),
    'Valibot lazy': valibot(v.lazy(() => v.fallback(v.string(), 'x'))),
    'Valibot rest': v.objectWithRest({}, v.fallback(v.string(), 'x')),
    'any other library': { '~standard': { version: 1, vendor: 'arktype', validate: (value) => ({ value }) } },
  }),
)('%s may change a field', (_name, schema: any) => {
  expect(mayTransform(schema, ['a'])).toBe(true)
})

test.each(
  Object.entries({
    'Zod checks': zod(z.string().min(1).regex(/x/).refine(always).nullish()).refine(always),
    'Zod formats': zod(z.union([z.uuid(), z.iso.datetime(), z.int(), z.enum(['catch', 'transform'])])),
    'a loose Zod row': z.looseObject({}).readonly(),
    'Zod 3 checks': zod3(z3.string().min(1).refine(always).optional()),
    'Valibot checks': valibot(v.optional(v.pipe(v.string(), v.minLength(1), v.check(always), v.brand('A')))),
    'no schema': undefined,
  }),
)('%s cannot, whatever becomes of other fields', (_name, schema: any) => {
  expect(mayTransform(schema, ['a'])).toBe(false)
})
