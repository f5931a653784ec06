import { median } from '../median.mjs'

export const formatNumber = (value) =>
  value.toLocaleString('en-US', value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 })

function formatFigure(values, unit) {
  if (values.length === 0) return 'failed'
  const range = ` (${formatNumber(Math.min(...values))}–${formatNumber(Math.max(...values))})`
  return `${formatNumber(median(values))}${unit && ` ${unit}`}${values.length > 1 ? range : ''}`
}

/** Goals judge the ratio of the medians, or StreamDB's own median where a row has no other side. */
export const atMost = (limit) => ({
  describe: (unit) => `≤ ${limit} ${unit}`.trim(),
  holds: (value) => value <= limit,
})
export const under = (limit) => ({
  describe: (unit) => `< ${limit} ${unit}`,
  holds: (value) => value < limit,
})
export const timesFaster = (factor) => ({
  describe: () => `≤ ${1 / factor} × (${factor} × faster)`,
  holds: (ratio) => ratio <= 1 / factor,
})

function cells({ work, unit = 'ms', ours, against, theirs, goal }) {
  const judged = theirs ? median(ours) / median(theirs) : median(ours)
  const failed = Number.isNaN(judged)
  return [
    work,
    formatFigure(ours, unit),
    theirs ? `${against}: ${formatFigure(theirs, unit)}` : '',
    theirs && !failed ? `${formatNumber(judged)} ×` : '',
    goal?.describe(theirs ? '×' : unit) ?? '',
    !goal ? '' : failed ? '**failed**' : goal.holds(judged) ? 'met' : '**not met**',
  ]
}

export function formatTable(rows, { goals = true } = {}) {
  const header = ['Work', 'StreamDB', 'Against', 'Ratio', 'Goal', 'Result']
  return [header, header.map(() => '---'), ...rows.map(cells)]
    .map((line) => `| ${line.slice(0, goals ? 6 : 4).join(' | ')} |`)
    .join('\n')
}
