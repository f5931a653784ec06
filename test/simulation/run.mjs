// `npm run simulate`. docs/simulation.md describes the options.
import { readFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { FOCUSED_PLANS } from './focused-plans.mjs'
import { loadLibrary } from './library.mjs'
import { drawPlan as drawAnyPlan } from './plan.mjs'
import { PLANTED_BUGS } from './planted-bugs.mjs'
import { shrink } from './shrink.mjs'
import { simulate } from './simulate.mjs'
import { Summary } from './summary.mjs'
import { DEFAULT_CONFIG } from './world/world.mjs'

const [text, flag] = [{ type: 'string' }, { type: 'boolean' }]
const { values: options } = parseArgs({
  options: {
    ...{ seed: text, plan: text, from: text, runs: text, faults: text, plant: text, ignore: text },
    ...{ tally: flag, shrink: flag, json: flag },
    ...Object.fromEntries(Object.keys(FOCUSED_PLANS).map((name) => [name, flag])),
    set: { ...text, multiple: true },
  },
})

function stop(message) {
  console.error(message)
  process.exit(2)
}

function wholeNumber(name, fallback) {
  if (options[name] === undefined) return fallback
  return /^\d+$/.test(options[name]) ? Number(options[name]) : stop(`--${name} must be a whole number.`)
}

function setting(pair) {
  const [name, value = ''] = pair.split('=')
  if (!(name in DEFAULT_CONFIG)) stop(`--set takes: ${Object.keys(DEFAULT_CONFIG).join(', ')}.`)
  return [name, /^(true|false|\d+)$/.test(value) ? JSON.parse(value) : value || undefined]
}

const settings = Object.fromEntries(options.set?.map(setting) ?? [])
const focus = Object.keys(FOCUSED_PLANS).find((name) => options[name])
const ignored = options.ignore?.split(',')

function drawPlan(seed) {
  const plan = (FOCUSED_PLANS[focus] ?? drawAnyPlan)(seed)
  return { ...plan, config: { ...plan.config, ...settings } }
}

const headline = ({ seed }, { check, message }) => `Seed ${seed} fails "${check}": ${message}`

async function replay(library, plan) {
  const { failure, trace } = await simulate(library, plan, { traced: true, ignored })
  console.log(trace.join('\n'))
  console.log(failure ? headline(plan, failure) : `Seed ${plan.seed} passes.`)
  return !failure
}

async function explain(library, plan, failure) {
  const same = [
    ...(focus ? [`--${focus}`] : []),
    ...['plant', 'ignore', 'set'].flatMap((name) =>
      [options[name] ?? []].flat().map((v) => `--${name} ${v}`),
    ),
  ]
  const replayHint = `Replay it whole: npm run simulate -- ${[`--seed ${plan.seed}`, ...same].join(' ')}`
  console.log(`${headline(plan, failure)}\n${replayHint}\nShrinking…`)
  const shrunk = await shrink(library, plan, failure, { ignored })
  await replay(library, shrunk)
  console.log(`The shrunk plan, for --plan or a regression test:\n${JSON.stringify(shrunk)}`)
}

/** Runs seed after seed, and stops at Ctrl-C, or without `--tally` at the first failure. */
async function search(library) {
  const summary = new Summary(wholeNumber('from', Math.floor(Math.random() * 1e9)))
  const runs = wholeNumber('runs', Infinity)
  const wanted = wholeNumber('faults', options.runs ? Infinity : 1_000_000)
  let interrupted = false
  const interrupt = () => (interrupted = true)
  process.once('SIGINT', interrupt)
  while (summary.runs < runs && summary.faultCount < wanted && !interrupted) {
    const plan = drawPlan(summary.from + summary.runs)
    const result = await simulate(library, plan, { ignored })
    summary.add(plan, result)
    if (result.failure && options.tally && !options.json) console.log(headline(plan, result.failure))
    if (summary.failures.length && !options.tally) break
    if (summary.runs % 500 === 0 && !options.json)
      console.log(`${summary.runs} runs, ${summary.faultCount} faults, ${summary.failures.length} failures`)
  }
  process.off('SIGINT', interrupt)
  return summary
}

async function runOne(library, plan) {
  const { failure } = options.shrink ? await simulate(library, plan, { ignored }) : {}
  if (!failure) return replay(library, plan)
  await explain(library, plan, failure)
  return false
}

async function runMany(library) {
  const summary = await search(library)
  const [failure] = summary.failures
  if (options.json) console.log(JSON.stringify({ ...summary, failure }))
  else if (failure && !options.tally) await explain(library, drawPlan(failure.seed), failure)
  else console.log(String(summary))
  return !failure
}

const bug =
  options.plant &&
  (PLANTED_BUGS[options.plant] ?? stop(`--plant takes: ${Object.keys(PLANTED_BUGS).join(', ')}.`))
const library = await loadLibrary(bug?.edits)
const plan = options.plan
  ? JSON.parse(readFileSync(options.plan, 'utf8'))
  : options.seed && drawPlan(wholeNumber('seed'))
process.exitCode = (await (plan ? runOne(library, plan) : runMany(library))) ? 0 : 1
