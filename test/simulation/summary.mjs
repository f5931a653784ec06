import { EXEMPTIONS } from './oracle/exemptions.mjs'

const SEEDS_SHOWN = 8

const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0)
const sorted = (counts) => Object.entries(counts).sort(([, a], [, b]) => b - a)
const inline = (counts) =>
  sorted(counts)
    .map(([name, count]) => `${name} ${count}`)
    .join(', ')

/** The totals of a search over many seeds. */
export class Summary {
  runs = 0
  simulatedMs = 0
  slowestRecoveryMs = {}
  faults = {}
  seen = {}
  exemptions = {}
  failures = []

  constructor(from) {
    this.from = from
  }

  get faultCount() {
    return sum(this.faults)
  }

  add({ seed, config }, result) {
    this.runs++
    this.simulatedMs += result.simulatedMs
    for (const kind of ['faults', 'seen', 'exemptions']) {
      for (const [name, count] of Object.entries(result[kind]))
        this[kind][name] = (this[kind][name] ?? 0) + count
    }
    const timeouts = config.defaultTimeouts ? 'default timeouts' : 'short timeouts'
    this.slowestRecoveryMs[timeouts] = Math.max(this.slowestRecoveryMs[timeouts] ?? 0, result.recoveredInMs)
    if (result.failure) this.failures.push({ seed, ...result.failure })
  }

  /** The failures by check, the earliest in its run first, since that is the quickest to shrink. */
  #tally() {
    const checks = new Set(this.failures.map(({ check }) => check))
    return [...checks].flatMap((name) => {
      const failures = this.failures.filter(({ check }) => check === name).sort((a, b) => a.at - b.at)
      const seeds = failures.slice(0, SEEDS_SHOWN).map(({ seed }) => seed)
      return [
        `FAILED ${name}: ${failures.length} runs, such as ${seeds.join(' ')}`,
        ...failures.slice(0, 3).map(({ seed, message }) => `    ${seed}: ${message.slice(0, 240)}`),
      ]
    })
  }

  toString() {
    const { from, runs, failures } = this
    const { user, system } = process.cpuUsage()
    const verdict = failures.length ? `have ${failures.length} failures` : 'pass'
    return [
      `Faults: ${inline(this.faults)}`,
      `Seen: ${inline(this.seen)}`,
      `Slowest recovery in ms: ${inline(this.slowestRecoveryMs)}`,
      ...sorted(this.exemptions).map(([name, count]) => `Exempt ${count}: ${EXEMPTIONS[name]}`),
      ...this.#tally(),
      `Seeds ${from} to ${from + runs - 1} ${verdict}: ${this.faultCount} faults in ` +
        `${(this.simulatedMs / 3.6e6).toFixed(1)} simulated hours. It took ${Math.round(process.uptime())} s, ` +
        `with ${Math.round((user + system) / 1e6)} s of CPU.`,
    ].join('\n')
  }
}
