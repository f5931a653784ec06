// Builds the released demo on the released library, as its users have it, into the folder given as the argument.
import { build } from 'vite'
import { released } from '../../scripts/released.mjs'
import { releasedEntries } from './releases.mjs'

await build({
  root: released('examples/board'),
  resolve: { alias: releasedEntries() },
  build: { outDir: process.argv[2] },
})
