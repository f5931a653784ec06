// `npm run simulate`. docs/simulation.md describes the options.
import { readFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { loadLibrary } from './library.mjs'
import { drawPlan as drawAnyPlan } from './plan.mjs'
import { PLANTED_BUGS } from './planted-bugs.mjs'
import { drawRebuildPlan } from './rebuild-plan.mjs'
import { shrink } from './shrink.mjs'
import { simulate } from './simulate.mjs'

const text = { type: 'string' }
const { values: options } = parseArgs({
  options: {
    seed: text,
    plan: text,
    from: text,
    runs: text,
    faults: text,
    plant: text,
    rebuilds: { type: 'boolean' },
    json: { type: 'boolean' },
  },
})

const drawPlan = options.rebuilds ? drawRebuildPlan : drawAnyPlan

function stop(message) {
  console.error(message)
  process.exit(2)
}

function wholeNumber(name, fallback) {
  if (options[name] === undefined) return fallback
  return /^\d+$/.test(options[name]) ? Number(options[name]) : stop(`--${name} must be a whole number.`)
}

const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0)

function addTo(totals, counts) {
  for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count
}

async function replay(library, plan) {
  const { failure, trace } = await simulate(library, plan, { traced: true })
  console.log(trace.join('\n'))
  console.log(
    failure ? `Seed ${plan.seed} fails "${failure.check}": ${failure.message}` : `Seed ${plan.seed} passes.`,
  )
  return !failure
}

async function explain(library, { seed, check, message, at }) {
  const planted = options.plant ? ` --plant ${options.plant}` : ''
  const replayHint = `Replay it whole: npm run simulate -- --seed ${seed}${options.rebuilds ? ' --rebuilds' : ''}${planted}`
  console.log(`Seed ${seed} fails "${check}": ${message}\n${replayHint}\nShrinking…`)
  const plan = await shrink(library, drawPlan(seed), { check, at })
  await replay(library, plan)
  console.log(`The shrunk plan, for --plan or a regression test:\n${JSON.stringify(plan)}\n${replayHint}`)
}

/** Runs seed after seed, and stops at the first failure or at Ctrl-C. */
async function search(library) {
  const from = wholeNumber('from', Math.floor(Math.random() * 1e9))
  const runs = wholeNumber('runs', Infinity)
  const wanted = wholeNumber('faults', options.runs ? Infinity : 1_000_000)
  const totals = { from, runs: 0, simulatedMs: 0, slowestRecoveryMs: {}, faults: {}, seen: {} }
  let interrupted = false
  const interrupt = () => (interrupted = true)
  process.once('SIGINT', interrupt)
  while (totals.runs < runs && sum(totals.faults) < wanted && !totals.failure && !interrupted) {
    const plan = drawPlan(from + totals.runs++)
    const { failure, faults, seen, simulatedMs, recoveredInMs } = await simulate(library, plan)
    addTo(totals.faults, faults)
    addTo(totals.seen, seen)
    totals.simulatedMs += simulatedMs
    const timeouts = plan.config.defaultTimeouts ? 'default timeouts' : 'short timeouts'
    totals.slowestRecoveryMs[timeouts] = Math.max(totals.slowestRecoveryMs[timeouts] ?? 0, recoveredInMs)
    totals.failure = failure && { seed: plan.seed, ...failure }
    if (totals.runs % 250 === 0 && !options.json)
      console.log(`${totals.runs} runs, ${sum(totals.faults)} faults`)
  }
  process.off('SIGINT', interrupt)
  return totals
}

function summarize({ from, runs, simulatedMs, slowestRecoveryMs, faults, seen }) {
  const { user, system } = process.cpuUsage()
  const sorted = (counts) => Object.fromEntries(Object.entries(counts).sort(([, a], [, b]) => b - a))
  console.log({ faults: sorted(faults), seen: sorted(seen), slowestRecoveryMs })
  console.log(
    `Seeds ${from} to ${from + runs - 1} pass: ${sum(faults)} faults in ${(simulatedMs / 3.6e6).toFixed(1)} simulated ` +
      `hours. It took ${Math.round(process.uptime())} s, with ${Math.round((user + system) / 1e6)} s of CPU.`,
  )
}

const bug =
  options.plant &&
  (PLANTED_BUGS[options.plant] ?? stop(`--plant takes: ${Object.keys(PLANTED_BUGS).join(', ')}.`))
const library = await loadLibrary(bug?.edits)
if (options.plan || options.seed) {
  const plan = options.plan ? JSON.parse(readFileSync(options.plan, 'utf8')) : drawPlan(wholeNumber('seed'))
  process.exitCode = (await replay(library, plan)) ? 0 : 1
} else {
  const totals = await search(library)
  if (options.json) console.log(JSON.stringify(totals))
  else if (totals.failure) await explain(library, totals.failure)
  else summarize(totals)
  process.exitCode = totals.failure ? 1 : 0
}
