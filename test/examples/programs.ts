import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { resolve } from 'node:path'
import { promisify } from 'node:util'
import { root } from '../../scripts/paths.mjs'
import { onCleanup, sleep, tempDir, until } from '../support'

// Examples are built outside vitest, whose aliases and NODE_ENV would not be a user's.
const userEnv = { ...process.env, NODE_ENV: undefined }

export function runNode(args, env = {}) {
  return promisify(execFile)(process.execPath, args, {
    cwd: root,
    env: { ...userEnv, ...env },
    timeout: 150_000,
  })
}

export async function buildExample(name, env = {}) {
  const outDir = tempDir()
  const args = ['node_modules/vite/bin/vite.js', 'build', `examples/${name}`, '--outDir', outDir]
  // Vite runs one build of a project at a time, and another test file may be building this one.
  for (;;) {
    try {
      await runNode(args, env)
      return outDir
    } catch (error) {
      if (!error.stderr?.includes('another Vite build process')) throw error
      await sleep(1000 + Math.random() * 1000)
    }
  }
}

/** Runs an example's start command in a process group of its own, as a terminal does. `name` may be a path. */
export function startExample(name, args, env = {}) {
  const child = spawn(process.execPath, [resolve(root, 'examples', name, 'start.mjs'), ...args], {
    env: { ...userEnv, ...env },
    detached: true,
  })
  const exited = once(child, 'close').then(([code]) => code)
  const signalGroup = (signal) => process.kill(-child.pid, signal)
  onCleanup(() => {
    if (child.exitCode === null && child.signalCode === null) signalGroup('SIGKILL')
    return exited
  })

  const command = {
    stdout: '',
    stderr: '',
    exited,
    async url() {
      const printed = () => command.stdout.match(/http:\/\/\S+/)?.[0]
      await until(() => printed() || child.exitCode !== null, { timeoutMs: 120_000 })
      if (!printed()) throw new Error(`${name} did not start:\n${command.stderr}`)
      return printed()
    },
    ctrlC() {
      signalGroup('SIGINT')
      return exited
    },
  }
  child.stdout.on('data', (chunk) => (command.stdout += chunk))
  child.stderr.on('data', (chunk) => (command.stderr += chunk))
  return command
}
