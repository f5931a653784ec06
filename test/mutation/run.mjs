// Mutation testing of the pure modules: `npm test` in this folder. docs/simulation.md describes it.
//
// Stryker's instrumenter compiles every mutant into the source behind a switch. That source is bundled with
// its tests once, and each mutant then meets only the tests that reach it, all in one process. Stryker's own
// runner would start Vitest for each mutant, which takes a hundred times as long.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { compileFunction } from 'node:vm'
import { Instrumenter } from '@stryker-mutator/instrumenter'
import { build } from 'esbuild'
import fc from 'fast-check'
import { testApi } from './test-api.mjs'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const MODULES = [
  ...['outbox/delivery', 'outbox/echoes', 'protocol/receipts', 'support/ranges'],
  ...['protocol/edits', 'protocol/patches', 'protocol/offsets'],
]
const TESTS = [
  ...['mutation/delivery', 'mutation/edits'],
  ...['delivery/merge', 'delivery/receipts.property', 'edits/patches.property'],
]
const LOWEST_SCORE = 90
/** A mutant that runs this many times as often as the original is in an endless loop. */
const ENDLESS = 100
const PROPERTY_RUNS = { seed: 1, numRuns: 100, endOnFailure: true }

async function instrument(modules) {
  const silent = new Proxy({}, { get: () => () => false })
  const names = modules.map((name) => join(ROOT, 'src', `${name}.ts`))
  const files = names.map((name) => ({ name, content: readFileSync(name, 'utf8'), mutate: true }))
  return new Instrumenter(silent).instrument(files, { plugins: null, excludedMutations: [], ignorers: [] })
}

/** Returns a function that evaluates the modules and the test files afresh, and gives the tests. */
async function compile(files) {
  const swap = ({ path }) => {
    const contents = files.find(({ name }) => name === path)?.content
    return contents && { contents, loader: 'ts' }
  }
  const { outputFiles } = await build({
    stdin: {
      contents: TESTS.map((name) => `import './${name}.test.ts'`).join('\n'),
      resolveDir: join(ROOT, 'test'),
    },
    ...{
      bundle: true,
      write: false,
      format: 'cjs',
      platform: 'node',
      packages: 'external',
      logLevel: 'error',
      ignoreAnnotations: true,
    },
    plugins: [{ name: 'mutants', setup: ({ onLoad }) => onLoad({ filter: /\.ts$/ }, swap) }],
  })
  const evaluate = compileFunction(outputFiles[0].text, ['require'])
  const assert = (property, options) => fc.assert(property, { ...options, ...PROPERTY_RUNS })
  const require = createRequire(import.meta.url)
  return () => {
    const tests = []
    const standIns = { vitest: testApi(tests), 'fast-check': { ...fc, assert } }
    evaluate((name) => standIns[name] ?? require(name))
    return tests
  }
}

/** Runs every test on the unchanged source, and notes which mutants each one reaches, and how often. */
async function measureCoverage(loadTests, stryker) {
  for (const [index, test] of loadTests().entries()) {
    stryker.currentTestId = String(index)
    await test()
  }
  stryker.currentTestId = undefined
  return structuredClone(stryker.mutantCoverage)
}

async function survives({ id }, loadTests, stryker, coverage) {
  stryker.activeMutant = id
  stryker.hitCount = undefined
  try {
    for (const [index, test] of loadTests().entries()) {
      const hits = coverage.perTest[index]?.[id] ?? coverage.static[id]
      if (!hits) continue
      Object.assign(stryker, { hitCount: 0, hitLimit: ENDLESS * hits })
      await test()
    }
    return true
  } catch {
    return false
  }
}

const wanted = process.argv[2]
const { files, mutants } = await instrument(MODULES.filter((name) => !wanted || name.includes(wanted)))
const stryker = (globalThis.__stryker__ = {})
const loadTests = await compile(files)
const coverage = await measureCoverage(loadTests, stryker)
Error.stackTraceLimit = 0
let survivors = 0
for (const mutant of mutants) {
  if (!(await survives(mutant, loadTests, stryker, coverage))) continue
  survivors++
  const { line, column } = mutant.location.start
  const replacement = mutant.replacement.replace(/\s+/g, ' ').slice(0, 80)
  console.log(`${relative(ROOT, mutant.fileName)}:${line + 1}:${column + 1} survives as: ${replacement}`)
}
const score = 100 * (1 - survivors / mutants.length)
console.log(`${mutants.length - survivors} of ${mutants.length} mutants are killed: ${score.toFixed(1)}%.`)
process.exitCode = score >= LOWEST_SCORE ? 0 : 1
