import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../scripts/paths.mjs'

const FENCE = /^( *)(`{3,})(\w*)[^\n]*\n(.*?)^\1\2$/gms

const pathsIn = (dir, options?) => readdirSync(join(root, dir), options).map((name) => join(dir, name))

function read(path) {
  const text = readFileSync(join(root, path), 'utf8')
  const blocks = [...text.matchAll(FENCE)].map(({ 3: language, 4: code, index }) => ({
    language,
    code,
    /** The path in the reader's app, where the block begins with one: `// src/db.ts`. */
    file: /^\/\/ ([\w./[\]-]+\.\w+)(?:[:,]|$)/m.exec(code.split('\n', 1)[0])?.[1],
    /** The line of the opening fence. */
    line: text.slice(0, index).split('\n').length,
  }))
  return { path, blocks, prose: text.replace(FENCE, '') }
}

/** The pages at the root and under docs/, and the READMEs of the examples, the benchmark and the tests. */
export const pages = [
  'README.md',
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  ...pathsIn('docs', { recursive: true }).filter((path) => path.endsWith('.md')),
  ...['examples', 'bench', ...pathsIn('examples'), ...pathsIn('test')].map((dir) => join(dir, 'README.md')),
]
  .filter((path) => existsSync(join(root, path)))
  .map(read)
