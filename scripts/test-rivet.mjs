// Runs the Rivet recipe against real rivetkit. It needs Linux, `unshare`, `ip`, and Node 22 or later:
// this one, NODE_22_PATH, or conda-forge's, which micromamba installs into .cache/.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { cacheDir, isProgram, placesOnPath, root } from './paths.mjs'

const folder = join(root, 'test/producers/rivet')

function findNode() {
  if (process.env.NODE_22_PATH) return process.env.NODE_22_PATH
  if (parseInt(process.versions.node, 10) >= 22) return process.execPath
  const prefix = join(cacheDir, 'node-22')
  const program = join(prefix, 'bin/node')
  if (isProgram(program)) return program
  if (!placesOnPath('micromamba').some(isProgram)) {
    throw new Error('rivetkit needs Node 22. Run this with it, or set NODE_22_PATH to its program.')
  }
  execFileSync('micromamba', ['create', '-y', '-q', '-p', prefix, '-c', 'conda-forge', 'nodejs=22'])
  return program
}

const node = findNode()
if (!existsSync(join(folder, 'node_modules/rivetkit'))) {
  execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], {
    cwd: folder,
    stdio: 'inherit',
  })
}

// The engine gets a network of its own, with only loopback, so it can neither be reached nor report home.
// It outlives the process that starts it, so it also gets a process namespace, which ends with the tests.
const namespaces = ['--map-root-user', '--net', '--pid', '--fork', '--mount-proc', '--kill-child']
const vitest = [node, 'node_modules/vitest/vitest.mjs', 'run', '--config', join(folder, 'vitest.config.mjs')]
const home = mkdtempSync(join(tmpdir(), 'streamdb-rivet-'))
const { status, error } = spawnSync(
  'unshare',
  [...namespaces, 'sh', '-c', 'PATH=$PATH:/usr/sbin ip link set lo up && "$@"', 'sh', ...vitest],
  { cwd: root, stdio: 'inherit', env: { ...process.env, HOME: home, RIVET__TELEMETRY__ENABLED: 'false' } },
)
rmSync(home, { recursive: true, force: true })
if (error) console.error(`This needs Linux and its unshare command. ${error.message}`)
process.exit(status ?? 1)
