// `npm run bench:server`. Zero needs Node 22 and listens on every interface, so the measurements run under that Node,
// in a network namespace that has only loopback. That needs Linux, `unshare` and `ip`.
import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { findNodeSqlite } from '../../scripts/find-sqlite.mjs'
import { findPostgres } from '../../scripts/postgres.mjs'
import { buildLibrary, install } from '../harness/prepare.mjs'

const given = process.argv.slice(2)
if (!given.includes('--no-build')) buildLibrary()
install(import.meta.dirname)
findPostgres()

const asThisUser = process.getuid() === 0 ? [] : ['--map-current-user', '--keep-caps']
const inside = ['sh', '-c', 'ip link set lo up && exec "$@"', 'sh']
const program = [findNodeSqlite(), '--no-warnings', join(import.meta.dirname, 'report.mjs'), ...given]
const { status, error } = spawnSync('unshare', ['--net', ...asThisUser, ...inside, ...program], {
  stdio: 'inherit',
  env: { ...process.env, ZERO_ENABLE_TELEMETRY: 'false', NODE_ENV: 'production' },
})
if (error) console.error(`This benchmark needs unshare, from util-linux: ${error.message}`)
process.exit(status ?? 1)
