import { readSamples } from './cpu-profile.mjs'

const TOP_FUNCTIONS = 30

function totals(samples, labelOf) {
  const ms = new Map()
  for (const sample of samples) {
    const label = labelOf(sample)
    ms.set(label, (ms.get(label) ?? 0) + (sample.end - sample.start) / 1000)
  }
  return [...ms].sort(([, a], [, b]) => b - a)
}

export function formatSelfTime(profile, script) {
  const samples = readSamples(profile, script)
  const owners = totals(samples, ({ owner, name }) => owner ?? (name.startsWith('(') ? name : 'other'))
  const functions = totals(
    samples.filter(({ name }) => name !== '(idle)'),
    ({ owner = '', name, place = '' }) => `${owner.padEnd(9)} ${name.padEnd(36)} ${place}`,
  )
  return [
    owners.map(([owner, ms]) => `${owner} ${ms.toFixed(0)} ms`).join(', '),
    ...functions.slice(0, TOP_FUNCTIONS).map(([label, ms]) => `${ms.toFixed(1).padStart(9)} ms  ${label}`),
  ].join('\n')
}
