import { join, sep } from 'node:path'
import ts from 'typescript'
import { expect, test } from 'vitest'
import { entrySources, root } from '../../scripts/paths.mjs'
import { pages } from './pages'

const LANGUAGES = { ts: 'ts', typescript: 'ts', tsx: 'tsx' }

const OPTIONS = {
  target: 'es2022',
  lib: ['es2023', 'dom', 'dom.iterable'],
  module: 'esnext',
  moduleResolution: 'bundler',
  moduleDetection: 'force',
  jsx: 'react-jsx',
  types: ['node', 'vite/client'],
  strict: true,
  skipLibCheck: true,
  noEmit: true,
  paths: Object.fromEntries(Object.entries(entrySources).map(([name, path]) => [name, [path]])),
}

/** Checks each block as a module that lies beside its page, and returns the errors by the page's own lines. */
function typeErrors(blocks) {
  const nameOf = ({ path, line, language }) =>
    join(root, `${path}.${line}.${LANGUAGES[language]}`).replaceAll(sep, '/')
  const files = new Map(blocks.map((block) => [nameOf(block), block]))
  const { options } = ts.convertCompilerOptionsFromJson(OPTIONS, root)
  const host = ts.createCompilerHost(options)
  host.readFile = (name) => files.get(name)?.code ?? ts.sys.readFile(name)
  const program = ts.createProgram([...files.keys()], options, host)
  return [...files].flatMap(([name, { path, line }]) => {
    const file = program.getSourceFile(name)
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
      (error) => {
        const at = line + 1 + file.getLineAndCharacterOfPosition(error.start).line
        return `${path}:${at}: ${ts.flattenDiagnosticMessageText(error.messageText, ' ')}`
      },
    )
  })
}

test('every TypeScript block in the manual compiles', () => {
  const blocks = pages.flatMap(({ path, blocks }) =>
    blocks.filter(({ language }) => language in LANGUAGES).map((block) => ({ path, ...block })),
  )
  expect(blocks[0].path).toBe('README.md')
  // One wrong block shows that the check can fail.
  const code = "import { indexedDBStorage } from 'streamdb'\nindexedDBStorage(1)"
  const wrong = { path: 'wrong.md', line: 10, language: 'ts', code }
  expect(typeErrors([wrong, ...blocks])).toEqual([
    expect.stringMatching(/^wrong.md:12: Argument of type 'number'/),
  ])
}, 300_000)
