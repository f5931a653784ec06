import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scenarios } from '../scenarios/index.mjs'
import { prepareBrowsers } from './browsers.mjs'
import { writeToDocs } from './docs-page.mjs'
import { describeMachine } from './machine.mjs'
import { CACHE } from './paths.mjs'
import { formatSelfTime } from './self-time.mjs'
import { startSite } from './site.mjs'
import { startStreams } from './streams.mjs'
import { formatNumber, formatTable } from './table.mjs'
import { inTurns } from './turns.mjs'

function formatSample(sample) {
  const show = (value) => (Array.isArray(value) ? ['', ...value].join('\n      ') : formatNumber(value))
  return Object.entries(sample)
    .map(([name, value]) => `${name} ${show(value)}`)
    .join(', ')
}

/** Scenarios share a measurement by giving it the same id. */
function measurementsOf(plans, { profile }) {
  const all = plans.flatMap((plan) => Object.values(plan.measurements))
  const distinct = [...new Map(all.map((measurement) => [measurement.id, measurement])).values()]
  return profile ? distinct.filter(({ id }) => id.startsWith('streamdb')) : distinct
}

/** Gives the samples by measurement id. One failed run voids all of that measurement's samples. */
async function takeSamples(turns, tools) {
  const samples = Object.fromEntries(turns.map(({ id }) => [id, []]))
  for (const [index, { id, take }] of turns.entries()) {
    if (!samples[id]) continue
    const started = Date.now()
    console.error(`[${index + 1}/${turns.length}] ${id}`)
    try {
      samples[id].push(await take(tools))
      console.error(
        `    ${formatSample(samples[id].at(-1))} (${Math.round((Date.now() - started) / 1000)} s)`,
      )
    } catch (error) {
      samples[id] = null
      console.error(`    FAILED: ${error.stack}`)
    }
  }
  return samples
}

function tableRows({ measurements, rows }, samples) {
  const figures = Object.entries(measurements).map(([name, { id }]) => [
    name,
    (field) => samples[id]?.map((sample) => sample[field]) ?? [],
  ])
  return rows(Object.fromEntries(figures))
}

/** Resolves to whether every measurement ran and passed its check. A missed goal is no failure. */
export async function runBenchmark(options) {
  const plans = options.only.map((name) => scenarios[name](options.rows))
  const onProfile = options.profile ? (...recorded) => console.log(formatSelfTime(...recorded)) : undefined
  const site = await startSite({ minify: !options.profile })
  let streams
  try {
    streams = await startStreams(options)
    const browsers = prepareBrowsers({ site, onProfile })
    const samples = await takeSamples(inTurns(measurementsOf(plans, options), options.runs), {
      streams,
      browsers,
      releasedBrowsers: prepareBrowsers({ site, isReleased: true }),
    })
    if (!options.profile) {
      writeFileSync(join(CACHE, 'samples.json'), JSON.stringify(samples, null, 2))
      const rows = plans.flatMap((plan) => tableRows(plan, samples))
      const machine = describeMachine({ browser: browsers.version() })
      console.log(`${formatTable(rows)}\n\n${machine}`)
      // Comparisons with an earlier release are there to catch a regression, and are not published.
      const published = rows.filter(({ against }) => !against?.startsWith('StreamDB 0.1'))
      if (options.docs) await writeToDocs(`${formatTable(published, { goals: false })}\n\n${machine}`)
    }
    return Object.values(samples).every(Boolean)
  } finally {
    streams?.stop()
    site.stop()
  }
}
