import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import ts from 'typescript'
import { beforeAll, expect, test } from 'vitest'

const before = join(import.meta.dirname, 'old-app.ts')
const after = join(import.meta.dirname, 'moved-app.ts')
let program

beforeAll(() => {
  const configPath = join(import.meta.dirname, '../support/tsconfig.types.json')
  const { options } = ts.getParsedCommandLineOfConfigFile(configPath, {}, ts.sys)
  const moved = readFileSync(before, 'utf8')
    .replaceAll("'@durable-streams/state/db'", "'streamdb'")
    .replaceAll("'@durable-streams/state'", "'streamdb/schema'")
  const host = ts.createCompilerHost(options)
  const { readFile } = host
  host.readFile = (path) => (path === after ? moved : readFile(path))
  program = ts.createProgram([before, after], options, host)
}, 180_000)

const errorsIn = (path) =>
  program.getSemanticDiagnostics(program.getSourceFile(path)).map(({ file, start, messageText }) => {
    const line = file.getLineAndCharacterOfPosition(start).line + 1
    return `${line}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`
  })

/** The names that a module exports, types included. */
function exportsOf(path, specifier) {
  const checker = program.getTypeChecker()
  const { moduleSpecifier } = program
    .getSourceFile(path)
    .statements.find((statement) => statement.moduleSpecifier?.text === specifier)
  return checker.getExportsOfModule(checker.getSymbolAtLocation(moduleSpecifier)).map(({ name }) => name)
}

test('the app compiles against @durable-streams/state', { timeout: 180_000 }, () => {
  expect(errorsIn(before)).toEqual([])
})

test('it compiles after a change of import', { timeout: 180_000 }, () => {
  expect(errorsIn(after)).toEqual([])
})

test.each([
  ['@durable-streams/state/db', 'streamdb'],
  ['@durable-streams/state', 'streamdb/schema'],
])('every export of %s is in %s', (theirs, ours) => {
  const names = exportsOf(before, theirs)
  expect(names).toContain('StateSchema')
  expect(exportsOf(after, ours)).toEqual(expect.arrayContaining(names))
})
