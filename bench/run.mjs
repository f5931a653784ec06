import { readOptions } from './harness/options.mjs'
import { buildLibrary, installPeers } from './harness/prepare.mjs'

const options = readOptions()
installPeers()
if (options.build) buildLibrary()

// Imported late, because it needs what was just installed.
const { runBenchmark } = await import('./harness/benchmark.mjs')
process.exitCode = (await runBenchmark(options)) ? 0 : 1
