import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Command } from '../../shared/command'
import { LOOPBACK, openSite } from '../../shared/site'

const APP = join(import.meta.dirname, '..')

function runNext(args: string[], { onStop }: Command) {
  const child = spawn(process.execPath, [join(APP, 'node_modules/next/dist/bin/next'), ...args], {
    cwd: APP,
    env: { ...process.env, NEXT_TELEMETRY_DISABLED: '1' },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  let output = ''
  child.stdout.on('data', (chunk) => (output = (output + chunk).slice(-10_000)))
  const exited = once(child, 'close').then(([code]) => ({ code, output }))
  // Asked politely, Next.js would wait for the live reads to end.
  onStop(() => (child.kill('SIGKILL'), exited))
  return { child, exited }
}

export async function build(command: Command): Promise<void> {
  const { code, output } = await runNext(['build'], command).exited
  if (code) throw new Error(`The build failed.\n${output}`)
}

/** Next.js gives up on a port that is taken, so this finds the first free one from `preferred` on. */
export async function freePort(preferred: number): Promise<number> {
  const site = await openSite(preferred)
  await site.stop()
  return site.port
}

/** Starts one instance of the app on loopback, and resolves to its URL once it answers. */
export async function startInstance(port: number, command: Command): Promise<string> {
  const url = `http://${LOOPBACK}:${port}`
  const { child } = runNext(['start', '--hostname', LOOPBACK, '--port', String(port)], command)
  while (!(await fetch(`${url}/icon.svg`, { method: 'HEAD' }).catch(() => false))) {
    if (child.exitCode !== null) throw new Error(`Next.js did not start on port ${port}.`)
    await sleep(100)
  }
  return url
}
