import { fork } from 'node:child_process'
import { once } from 'node:events'

/** Starts a handler of one stream in a process of its own. A request's path names its user. */
export async function startHandler(stream) {
  const child = fork(new URL('handler-process.mjs', import.meta.url), [stream], {
    execArgv: ['--max-old-space-size=4096'],
  })
  const origin = await new Promise((resolve, reject) => {
    child.once('message', resolve)
    child.once('exit', (code) => reject(new Error(`The handler exited with code ${code}.`)))
  })
  const exited = once(child, 'exit')
  return { origin, stop: () => (child.kill(), exited) }
}

/** Runs `work(sourceOf)`, which gives the `url` and `options` of the nth client. With no instances it is direct. */
export async function withHandlers(instances, stream, work) {
  const handlers = await Promise.all(Array.from({ length: instances }, () => startHandler(stream)))
  const sourceOf = (client) =>
    instances
      ? { url: `${handlers[client % instances].origin}/user-${client}`, options: { server: true } }
      : { url: stream, options: {} }
  try {
    return await work(sourceOf)
  } finally {
    await Promise.all(handlers.map(({ stop }) => stop()))
  }
}
