// Builds beside dist/ and moves the files in, so a running demo or test never finds dist/ empty,
// a failed build changes nothing, and no chunk of an earlier build is left to be packed.
// `--js` leaves out the type declarations, which take most of the time.
import { mkdirSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { build } from 'tsup'
import { root } from './paths.mjs'

const dist = join(root, 'dist')
// As deep as dist/, because source maps hold relative paths.
const staging = join(root, `.build-${process.pid}`)

const filesIn = (dir) =>
  readdirSync(dir, { recursive: true }).filter((file) => statSync(join(dir, file)).isFile())
const isChunk = (file) => dirname(file) === '.'

process.chdir(root)
try {
  // Silent, because `npm pack --json` shares its standard output with this script.
  await build({ outDir: staging, silent: true, dts: !process.argv.includes('--js') })
  // Chunks go first: an entry must not arrive before what it imports.
  const built = filesIn(staging).sort((a, b) => isChunk(b) - isChunk(a))
  for (const file of built) {
    mkdirSync(dirname(join(dist, file)), { recursive: true })
    renameSync(join(staging, file), join(dist, file))
  }
  for (const file of filesIn(dist)) if (!built.includes(file)) rmSync(join(dist, file))
} catch (error) {
  console.error(`The build failed, and dist/ is unchanged: ${error.message}`)
  process.exitCode = 1
} finally {
  rmSync(staging, { recursive: true, force: true })
}
