import { parseArgs } from 'node:util'
import { scenarios } from '../scenarios/index.mjs'

const USAGE = `Usage: npm run bench -- [options]

  --only a,b       Scenarios to run: ${Object.keys(scenarios).join(', ')}
  --rows N         Rows in the main data set (100000); the other sizes follow it
  --runs N         Runs of every measurement but the longest, which run once
  --profile        Print StreamDB's top functions by self time, in place of the table
  --docs           Also put the figures in bench/results.md
  --stock-server   Let the server format and gzip every catch-up response anew
  --no-build       Use dist/ as it is`

function fail(message) {
  console.error(`${message}\n\n${USAGE}`)
  process.exit(2)
}

function wholeNumber(name, text, least) {
  const number = Number(text)
  if (!Number.isInteger(number) || number < least) {
    fail(`--${name} must be a whole number of at least ${least}, not "${text}".`)
  }
  return number
}

function parseFlags() {
  const text = { type: 'string' }
  const flag = { type: 'boolean', default: false }
  try {
    return parseArgs({
      options: {
        only: text,
        rows: text,
        runs: text,
        profile: flag,
        docs: flag,
        'stock-server': flag,
        'no-build': flag,
        help: flag,
      },
    }).values
  } catch (error) {
    fail(error.message)
  }
}

export function readOptions() {
  const flags = parseFlags()
  if (flags.help) {
    console.log(USAGE)
    process.exit(0)
  }
  const only = flags.only?.split(',') ?? Object.keys(scenarios)
  for (const name of only) if (!Object.hasOwn(scenarios, name)) fail(`There is no scenario "${name}".`)
  if (flags.profile && !flags.only) fail('--profile needs --only, to say what to profile.')
  return {
    only,
    rows: wholeNumber('rows', flags.rows ?? 100_000, 1000),
    runs: flags.runs === undefined ? (flags.profile ? 1 : undefined) : wholeNumber('runs', flags.runs, 1),
    profile: flags.profile,
    docs: flags.docs,
    stockServer: flags['stock-server'],
    build: !flags['no-build'],
  }
}
