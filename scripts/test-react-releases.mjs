// `npm run test:react`: runs the React tests on every published release that the peer range allows,
// or on those given as arguments. It needs the registry, so `npm run test:all` keeps to one release of each major.
import { execSync, spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { cachedFolder } from './cache.mjs'
import { root } from './paths.mjs'

function allowedReleases() {
  const { peerDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const listed = execSync(`npm view "react@${peerDependencies.react}" version --json`, { encoding: 'utf8' })
  return JSON.parse(listed).sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
}

function install(release) {
  return cachedFolder(`react-${release}`, (dir) => {
    const dependencies = { react: release, 'react-dom': release }
    writeFileSync(join(dir, 'package.json'), JSON.stringify({ private: true, dependencies }))
    execSync('npm install --ignore-scripts --no-audit --no-fund', { cwd: dir, stdio: 'pipe' })
  })
}

function passes(release) {
  const env = { ...process.env, OTHER_REACT: install(release) }
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--project', 'other-react', '--reporter=dot']
  console.log(`== React ${release}`)
  return spawnSync(process.execPath, vitest, { cwd: root, env, stdio: 'inherit' }).status === 0
}

const releases = process.argv.length > 2 ? process.argv.slice(2) : allowedReleases()
const failed = releases.filter((release) => !passes(release))
console.log(`${releases.length - failed.length} releases passed, ${failed.length} failed`, ...failed)
process.exit(failed.length ? 1 : 0)
