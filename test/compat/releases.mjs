import { build } from 'esbuild'
import { root } from '../../scripts/paths.mjs'
import { released } from '../../scripts/released.mjs'

/** The released library's source behind each of its entries. The longer names come first, as Vite needs. */
export const releasedEntries = () => ({
  'streamdb/schema': released('src/schema.ts'),
  'streamdb/react': released('react/index.ts'),
  'streamdb/devtools': released('react/devtools/index.ts'),
  streamdb: released('src/index.ts'),
})

/** A classic script that runs `entry` on today's build, or on the library that `alias` names. */
export async function bundle(entry, alias = {}) {
  const options = { absWorkingDir: root, bundle: true, write: false, target: 'es2022' }
  return (await build({ ...options, entryPoints: [entry], alias })).outputFiles[0].text
}
