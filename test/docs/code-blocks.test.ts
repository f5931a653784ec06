import { join, posix, sep } from 'node:path'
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
  allowImportingTsExtensions: true,
  paths: Object.fromEntries(Object.entries(entrySources).map(([name, path]) => [name, [path]])),
}

/** The pages whose files the other pages may import without repeating them. */
const FIRST_GUIDES = ['docs/getting-started.md', 'docs/server.md']

const appOf = (page) => join(root, `${page}.app`).replaceAll(sep, '/')

/** Each page is an app in a folder of its own. A block with no path, or with a taken one, gets a number. */
function layOut(blocks) {
  const files = new Map()
  for (const block of blocks) {
    const named = `${appOf(block.path)}/${block.file}`
    const folder = block.file ? posix.dirname(named) : `${appOf(block.path)}/src`
    const numbered = `${folder}/${block.line}.${LANGUAGES[block.language]}`
    files.set(block.file && !files.has(named) ? named : numbered, block)
  }
  return files
}

/** Checks each block as a module, and returns the errors by the page's own lines. */
function typeErrors(blocks) {
  const files = layOut(blocks)
  const rootDirs = [...new Set([...FIRST_GUIDES, ...blocks.map(({ path }) => path)])].map(appOf)
  const { options } = ts.convertCompilerOptionsFromJson({ ...OPTIONS, rootDirs }, root)
  const host = ts.createCompilerHost(options)
  host.readFile = (name) => files.get(name)?.code ?? ts.sys.readFile(name)
  host.fileExists = (name) => files.has(name) || ts.sys.fileExists(name)
  host.directoryExists = (name) => name.includes('.md.app') || ts.sys.directoryExists(name)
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
