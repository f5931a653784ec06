import { readOptions } from './harness/options.mjs'
import { buildLibrary, installPeers } from './harness/prepare.mjs'

const options = readOptions()
installPeers()
if (options.build) buildLibrary()

// Playwright would catch these and let the run go on. Its browser is killed on exit.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1))

// Imported late, because it needs what was just installed.
const { runBenchmark } = await import('./harness/benchmark.mjs')
process.exitCode = (await runBenchmark(options)) ? 0 : 1
