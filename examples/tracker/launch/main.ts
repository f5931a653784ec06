import { randomBytes } from 'node:crypto'
import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { defaultDataDir, runCommand, wholeNumber } from '../../shared/command'
import * as records from '../server/records'
import { build, freePort, startInstance } from './next'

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
  process.env.DATABASE_FILE = join(dataDir, 'tracker.db')
  process.env.RECORDS_DIR = join(dataDir, 'records')
  await records.add(['session-secret'], randomBytes(32).toString('hex'))
  process.env.SESSION_SECRET = await records.get(['session-secret'])
  // It opens the database as it loads.
  const { seed } = await import('./seed')
  await seed()

  const urls = [await startInstance(port, command)]
  while (urls.length < instances) urls.push(await startInstance(await freePort(preferredPort), command))
  console.log(`\nThe tracker is at ${urls.join(' and ')}\nIts data is kept in ${dataDir}`)
  console.log('Press Ctrl-C to stop.')
})
