import { networkInterfaces } from 'node:os'
import { parseArgs } from 'node:util'
import { atMost, formatTable } from '../harness/table.mjs'
import { fanOut, READERS } from './fan-out.mjs'
import { PUSHERS, pushers } from './pushers.mjs'
import { CLIENTS, realClients } from './real-clients.mjs'
import { scale } from './scale.mjs'
import { PROJECTS, scopes, USERS } from './scopes.mjs'

if (Object.keys(networkInterfaces()).join() !== 'lo') throw new Error('Start this with npm run bench:server.')

const atLeast = (limit) => ({ describe: (unit) => `≥ ${limit} ${unit}`, holds: (value) => value >= limit })

/** Each measures all of its contestants once. `row` names two of the figures that it gives. */
const SCENARIOS = {
  clients: [
    realClients,
    (row) => [
      row(
        `Confirmed mutators, ${CLIENTS} clients, on Postgres`,
        'writes/s',
        'ours',
        'Zero',
        'zero',
        atLeast(10),
      ),
      row('A write until another client shows it', 'ms', 'oursMs', 'Zero', 'zeroMs', atMost(0.2)),
    ],
  ],
  pushers: [
    pushers,
    (row) => [
      row(
        `${PUSHERS} bare pushers, on SQLite`,
        'writes/s',
        'ours',
        'A bare group commit',
        'bare',
        atLeast(0.5),
      ),
      row('… the same', 'writes/s', 'ours', 'The log’s tables alone', 'tables'),
    ],
  ],
  'fan-out': [
    fanOut,
    (row) => [
      row(
        `Server CPU for a commit to ${READERS} live readers`,
        'ms',
        'ours',
        'A bare SSE loop',
        'bare',
        atMost(1.5),
      ),
      row('… the same', 'ms', 'ours', 'Hocuspocus', 'hocuspocus'),
    ],
  ],
  scopes: [
    scopes,
    (row) => [
      row(
        `Server CPU for a commit, with ${USERS} users in ${PROJECTS} projects`,
        'ms',
        'everyone',
        'Only its readers',
        'readers',
        atMost(2),
      ),
    ],
  ],
  scale: [
    scale,
    (row) => [
      row(
        'A commit, at 10 × the rows and history',
        'ms',
        'largeCommit',
        'At 1 ×',
        'smallCommit',
        atMost(1.5),
      ),
      row(
        'A returning device’s catch-up, at 10 ×',
        'ms',
        'largeCatchUp',
        'At 1 ×',
        'smallCatchUp',
        atMost(1.5),
      ),
    ],
  ],
}

const { values } = parseArgs({
  options: {
    only: { type: 'string' },
    runs: { type: 'string', default: '3' },
    'no-build': { type: 'boolean' },
  },
})
const names = values.only?.split(',') ?? Object.keys(SCENARIOS)
if (!names.every((name) => Object.hasOwn(SCENARIOS, name)) || !/^[1-9]\d?$/.test(values.runs)) {
  console.error(
    `Usage: npm run bench:server -- [--only ${Object.keys(SCENARIOS)}] [--runs 1 to 99] [--no-build]`,
  )
  process.exit(2)
}

const rows = []
for (const name of names) {
  const [measure, toRows] = SCENARIOS[name]
  const samples = []
  while (samples.length < Number(values.runs)) console.error(name, samples[samples.push(await measure()) - 1])
  const figures = (field) => samples.map((sample) => sample[field])
  const row = (work, unit, ours, against, theirs, goal) => {
    return { work, unit, ours: figures(ours), against, theirs: figures(theirs), goal }
  }
  rows.push(...toRows(row))
}
console.log(formatTable(rows))
process.exit()
