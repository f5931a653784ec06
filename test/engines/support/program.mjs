import { spawn, spawnSync } from 'node:child_process'
import { onCleanup } from '../../support/cleanup.mjs'
import { until } from '../../support/wait.mjs'

/** Starts a program in a process group of its own, so that `kill` reaches the processes that it starts. */
export function startProgram(path, args, { env, cwd }) {
  const child = spawn(path, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: process.platform !== 'win32',
  })
  let running = true
  const exited = new Promise((resolve) => child.on('exit', resolve).on('error', resolve)).then(() => {
    running = false
  })
  const program = {
    stdout: '',
    stderr: '',
    async kill(signal = 'SIGKILL') {
      if (!running) return
      if (process.platform === 'win32') spawnSync('taskkill', ['/pid', String(child.pid), '/t', '/f'])
      else if (child.pid) process.kill(-child.pid, signal)
      await exited
    },
    /** Waits for a sign that the program has started, and otherwise throws with what it printed. */
    async started(sign) {
      const result = await until(() => !running || sign(), { timeoutMs: 50_000 }).catch(() => {})
      if (!running || !result) throw new Error(`${path} did not start:\n${program.stderr}`)
      return result
    },
  }
  child.stdout.on('data', (chunk) => (program.stdout = (program.stdout + chunk).slice(-4000)))
  child.stderr.on('data', (chunk) => (program.stderr = (program.stderr + chunk).slice(-4000)))
  child.on('error', (error) => (program.stderr += error.message))
  onCleanup(() => program.kill())
  return program
}
