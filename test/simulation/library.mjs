import { readFile } from 'node:fs/promises'
import { join, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { compileFunction } from 'node:vm'
import { build } from 'esbuild'
import { QuickAbortController } from './world/abort.mjs'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const ENTRY = `
  import { provideLeader } from './db/imported-leader'
  import { Leader } from './db/leader'
  import { AppSend } from './outbox/methods/app-send'
  // Otherwise the first run would wait for the import, and a seed would not replay alone as it ran among others.
  provideLeader({ Leader, AppSend })
  export { openDatabase } from './db/database'
  export { openHandler } from './server/handler'
  export { eq } from '@tanstack/db'
  export { WriteRefusedError } from './support/errors'
`

/** A run has few rows. With these limits they still fill pages, runs and checkpoints. */
const SMALL_LIMITS = [
  ['storage/row-saver.ts', 'LAZY_LOG', 1500],
  ['lazy/compaction.ts', 'RUN_ROWS', 100],
  ['lazy/screen-copy.ts', 'WORTH_COPYING', 1],
  ['server/url/checkpoints.ts', 'FEWEST_MESSAGES', 5],
  ['server/recent.ts', 'KEPT_BYTES', 2000],
].map(([file, name, value]) => ({
  file,
  find: RegExp(`const ${name} = .*`),
  put: `const ${name} = ${value}`,
}))

async function editedSources(source, edits) {
  const texts = new Map()
  for (const { file, find, put } of edits) {
    const parts = (texts.get(file) ?? (await readFile(join(source, file), 'utf8'))).split(find)
    if (parts.length !== 2) {
      throw new Error(
        `An edit of the source no longer applies: src/${file} has ${parts.length - 1} of: ${find}`,
      )
    }
    texts.set(file, parts.join(put))
  }
  return texts
}

/** Bundles src/ in memory. Each of `edits` replaces text that must occur exactly once in its file. */
export async function loadLibrary(edits = [], source = join(ROOT, 'src')) {
  const edited = await editedSources(source, [...SMALL_LIMITS, ...edits])
  const plant = ({ path }) => {
    const contents = edited.get(relative(source, path).replaceAll(sep, '/'))
    return contents && { contents, loader: 'ts' }
  }
  const { outputFiles } = await build({
    stdin: { contents: ENTRY, resolveDir: source },
    nodePaths: [join(ROOT, 'node_modules')],
    bundle: true,
    write: false,
    format: 'cjs',
    target: 'es2022',
    define: { 'process.env.NODE_ENV': '"production"' },
    plugins: [{ name: 'plant', setup: ({ onLoad }) => onLoad({ filter: /\.ts$/ }, plant) }],
  })
  const module = { exports: {} }
  const run = compileFunction(outputFiles[0].text, ['module', 'AbortController'], { filename: 'streamdb.js' })
  run(module, QuickAbortController)
  return module.exports
}
