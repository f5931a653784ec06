import { randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { defaultDataDir, runCommand, wholeNumber } from '../../shared/command'
import { build, freePort, startInstance } from './next'

function secretIn(dataDir: string): string {
  const file = join(dataDir, 'session-secret')
  if (!existsSync(file)) writeFileSync(file, randomBytes(32).toString('hex'), { mode: 0o600 })
  return readFileSync(file, 'utf8')
}

await runCommand(async (command) => {
  const { values: options } = parseArgs({
    options: {
      port: { type: 'string', default: '4430' },
      instances: { type: 'string', default: '1' },
      data: { type: 'string' },
    },
  })
  const instances = wholeNumber('instances', options.instances, 1, 8)
  const preferredPort = wholeNumber('port', options.port, 0, 65_535)
  console.log('Building the tracker…')
  await build(command)

  const port = await freePort(preferredPort)
  const dataDir = resolve(options.data ?? defaultDataDir('tracker', port))
  mkdirSync(dataDir, { recursive: true })
  process.env.DATABASE_FILE = join(dataDir, 'tracker.db')
  process.env.SESSION_SECRET ??= secretIn(dataDir)
  // It opens the database as it loads.
  const { seed } = await import('./seed')
  await seed()

  const urls = [await startInstance(port, command)]
  while (urls.length < instances) urls.push(await startInstance(await freePort(preferredPort), command))
  const place = process.env.DATABASE_URL ? 'Postgres' : dataDir
  console.log(`\nThe tracker is at ${urls.join(' and ')}\nIts data is kept in ${place}`)
  console.log('Press Ctrl-C to stop.')
})
