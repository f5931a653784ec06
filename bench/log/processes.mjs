import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** Runs `work(dir)` with a folder that is removed afterwards. */
export async function inFolder(work) {
  const dir = mkdtempSync(join(tmpdir(), 'streamdb-bench-'))
  try {
    return await work(dir)
  } finally {
    rmSync(dir, { recursive: true, force: true })
  }
}

/** Runs `work({ port, ask })` with one of servers/ in a process of its own. */
export async function withServer(name, options, work) {
  const child = fork(new URL(`servers/${name}.mjs`, import.meta.url), [JSON.stringify(options)])
  const exited = once(child, 'exit')
  const died = exited.then(() => Promise.reject(new Error(`The server ${name} has ended.`)))
  died.catch(() => {})
  const answer = async () => (await Promise.race([once(child, 'message'), died]))[0]
  try {
    return await work({ port: await answer(), ask: (...call) => (child.send(call), answer()) })
  } finally {
    child.disconnect()
    await exited
  }
}

/** The server's side of `withServer`. */
export function announce(port, calls = {}) {
  const cpuMs = () => Object.values(process.cpuUsage()).reduce((a, b) => a + b) / 1000
  process.on('message', async ([name, ...args]) =>
    process.send((await { cpuMs, ...calls }[name](...args)) ?? null),
  )
  process.on('disconnect', () => process.exit())
  process.send(port)
}
