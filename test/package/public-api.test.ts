import { join, sep } from 'node:path'
import { format, resolveConfig } from 'prettier'
import ts from 'typescript'
import { beforeAll, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { entries } from './support'

const dist = join(root, 'dist/').replaceAll(sep, '/')
const isOurs = (node) => node.getSourceFile().fileName.startsWith(dist)
const printer = ts.createPrinter({ removeComments: true })
const print = (node) =>
  printer.printNode(
    ts.EmitHint.Unspecified,
    ts.isVariableDeclaration(node) ? node.parent.parent : node,
    node.getSourceFile(),
  )

/** Each entry's exports, and every declaration of ours that they reach. */
let checker, exported, reached

const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
const descendants = (node) => node.getChildren().flatMap((child) => [child, ...descendants(child)])
const isTopLevel = (node) =>
  ts.isSourceFile(ts.isVariableDeclaration(node) ? node.parent.parent.parent : (node.parent ?? node))

beforeAll(() => {
  const options = { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2022, strict: true, types: [] }
  const program = ts.createProgram(
    entries.map(({ types }) => types),
    options,
  )
  checker = program.getTypeChecker()
  exported = entries.flatMap(({ name: entry, types }) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types)))
      .map((symbol) => ({ entry, name: symbol.name, symbol: resolve(symbol) })),
  )
  reached = new Set(exported.flatMap(({ symbol }) => symbol.declarations).filter(isOurs))
  for (const declaration of reached) {
    for (const name of descendants(declaration).filter(ts.isIdentifier)) {
      const symbol = checker.getSymbolAtLocation(name)
      for (const used of (symbol && resolve(symbol).declarations) ?? []) {
        if (isOurs(used) && isTopLevel(used)) reached.add(used)
      }
    }
  }
}, 300_000)

test('the public names and types are as committed (after a deliberate change, run with -u)', async () => {
  const names = exported.map(({ entry, name, symbol }) => {
    const kind = symbol.flags & ts.SymbolFlags.Value ? '' : 'type '
    return `// ${entry}: ${kind}${name}${symbol.declarations.some(isOurs) ? '' : ' (passed on)'}`
  })
  // Overloads keep their order, since the sort is stable.
  const declarations = [...reached].sort((a, b) => a.name.text.localeCompare(b.name.text, 'en')).map(print)
  const text = `${names.sort().join('\n')}\n\n${declarations.join('\n\n')}`
  const style = { ...(await resolveConfig(import.meta.filename)), filepath: 'api.d.ts' }
  await expect(await format(text, style)).toMatchFileSnapshot('public-api.txt')
})

test('each entry has exactly the values that its types declare', async () => {
  for (const { name, code } of entries) {
    const declared = exported.filter(
      ({ entry, symbol }) => entry === name && symbol.flags & ts.SymbolFlags.Value,
    )
    expect(Object.keys(await import(code)).sort()).toEqual(declared.map(({ name }) => name).sort())
  }
})

test('every public name has a doc comment', () => {
  const ours = exported.filter(({ symbol }) => symbol.declarations.some(isOurs))
  expect(ours.map(({ name }) => name)).toContain('createStreamDB')
  const bare = ours.filter(({ symbol }) => !symbol.getDocumentationComment(checker).length)
  expect(bare.map(({ entry, name }) => `${entry}: ${name}`)).toEqual([])
})

test('the only `any` is the parameter of an action, as in @durable-streams/state', () => {
  const holders = [...reached].filter((node) =>
    descendants(node).some(({ kind }) => kind === ts.SyntaxKind.AnyKeyword),
  )
  expect(holders.map(({ name }) => name.text)).toEqual(['Untyped'])
})
