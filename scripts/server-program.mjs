import { spawn } from 'node:child_process'
import { rmSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'

/**
 * Runs a server's program in `dir`, which is removed when it ends. Waits until `isReady(log)` holds or the program
 * has ended, and gives `{ running, log, kill }`. `kill` resolves once it has ended.
 */
export async function startProgram(program, args, { dir, env, isReady }) {
  const child = spawn(program, args, { cwd: dir, env, stdio: ['ignore', 'ignore', 'pipe'] })
  let log = ''
  let running = true
  child.stderr.on('data', (text) => (log += text))
  child.on('error', (error) => (log += error.message))
  const exited = new Promise((resolve) => child.on('close', resolve)).then(() => {
    running = false
    rmSync(dir, { recursive: true, force: true })
  })
  while (running && !isReady(log)) await sleep(20)
  return { running, log, kill: (signal) => (child.kill(signal), exited) }
}
