import { fork } from 'node:child_process'
import { once } from 'node:events'
import { onCleanup } from './cleanup.mjs'

/**
 * Runs a module in a Node process of its own, which loads the library from dist/. `run(work, argument)`
 * calls the function there, by its text, with the module's exports and the argument. `kill()` is `kill -9`.
 */
export function startProcess(module, { execPath, execArgv = [] } = {}) {
  const child = fork(new URL('process-main.mjs', import.meta.url), [String(module)], {
    execPath,
    execArgv: ['--no-warnings', ...execArgv],
    serialization: 'advanced',
  })
  const exited = once(child, 'exit')
  const calls = []
  child.on('message', ({ id, result, error }) =>
    error ? calls[id].reject(error) : calls[id].resolve(result),
  )
  void exited.then(([code, signal]) => {
    for (const { reject } of calls) reject(new Error(`The process ended with ${signal ?? code}.`))
  })
  const kill = () => (child.kill('SIGKILL'), exited)
  onCleanup(kill)
  const run = (work, argument) =>
    new Promise((resolve, reject) => {
      const id = calls.push({ resolve, reject }) - 1
      child.send({ id, work: String(work), argument }, (error) => error && reject(error))
    })
  return { run, kill }
}
