import { readFileSync } from 'node:fs'
import os from 'node:os'
import { join } from 'node:path'
import { BENCH, ROOT, SQLITE } from './paths.mjs'

function installed(folder, names) {
  return names.map((name) => {
    const manifest = readFileSync(join(folder, 'node_modules', name, 'package.json'), 'utf8')
    return `${name} ${JSON.parse(manifest).version}`
  })
}

export function describeMachine({ browser }) {
  const flags = process.argv.slice(2).join(' ')
  const packages = [
    ...installed(BENCH, ['@durable-streams/state', 'dexie', 'replicache', 'tinybase']),
    ...installed(SQLITE, ['@tanstack/browser-db-sqlite-persistence']),
    ...installed(ROOT, ['@tanstack/db', '@durable-streams/server', 'zod']),
  ]
  return [
    '- Figures: the median, then the least and greatest of the runs. One with no range is from one run.',
    `- Command: \`npm run bench${flags && ` -- ${flags}`}\`.`,
    `- Hardware: ${os.cpus()[0]?.model}, ${os.availableParallelism()} cores, ${Math.round(os.totalmem() / 2 ** 30)} GiB.`,
    `- Software: ${os.type()} ${os.arch()}, Chromium ${browser}, Node ${process.versions.node}.`,
    `- Packages: ${packages.join(', ')}.`,
  ].join('\n')
}
