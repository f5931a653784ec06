import { join } from 'node:path'
import ts from 'typescript'
import { beforeAll, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'

const SETUP = `import { createStateSchema, createStreamDB } from 'streamdb'
import type { Collection } from 'streamdb'
import { z } from 'zod'
const schema = z.object({ id: z.number(), title: z.string(), likes: z.number().default(0) })
const state = createStateSchema({ keyless: { schema }, todos: { schema, primaryKey: 'id', fields: { likes: 'counter' } } })
const db = createStreamDB({ streamOptions: { url: '/s' }, state })
const { keyless, todos } = db.collections
const rowsOf = <T extends object>(collection: Collection<T, string>): T[] => collection.toArray`.split('\n')

const MISTAKES = [
  ["keyless.insert({ id: 1, title: '' })", /"key".*set primaryKey/],
  ["db.write((tx) => tx.keyless.insert({ id: 1, title: '' }))", /"key".*set primaryKey/],
  ["todos.insert({ id: 1, titel: '' })", /'titel' does not exist/],
  ['todos.insert({ id: 1, title: 2 })', /'number' is not assignable to type 'string'/],
  ["todos.update('1', (draft) => void (draft.titel = ''))", /'titel' does not exist.*Did you mean 'title'/],
  [
    "createStateSchema({ notes: { schema, fields: { liks: 'counter' } } })",
    /a number or an array of the schema/,
  ],
]
const RIGHT = ['rowsOf(todos)[0]?.title.trim()', 'todos.has(1) && todos.get(1)?.title.trim()']
const lines = [...SETUP, ...MISTAKES.map(([line]) => line), ...RIGHT]

/** The text of each error, by its line of code. */
const errors = new Map()
beforeAll(() => {
  const file = join(root, 'mistakes.ts')
  const options = {
    module: ts.ModuleKind.Preserve,
    target: ts.ScriptTarget.ES2022,
    strict: true,
    skipLibCheck: true,
    types: [],
  }
  const host = ts.createCompilerHost(options)
  const { readFile } = host
  host.readFile = (path) => (path === file ? lines.join('\n') : readFile(path))
  const program = ts.createProgram([file], options, host)
  const source = program.getSourceFile(file)
  for (const { start, messageText } of program.getSemanticDiagnostics(source)) {
    errors.set(
      lines[source.getLineAndCharacterOfPosition(start).line],
      ts.flattenDiagnosticMessageText(messageText, '\n'),
    )
  }
}, 300_000)

test.each(MISTAKES)('the first line of the error for %s says what is wrong', (line, firstLine) => {
  expect(errors.get(line).split('\n')[0]).toMatch(firstLine)
  expect(errors.get(line).length).toBeLessThan(1000)
})

test('nothing else is an error', () => {
  expect([...errors.keys()]).toEqual(MISTAKES.map(([line]) => line))
})
