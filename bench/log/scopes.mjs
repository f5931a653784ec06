// The server's own CPU time for a commit in one project, with all users connected and with only that project's.
import { connect } from 'node:net'
import { join } from 'node:path'
import { inFolder, withServer } from './processes.mjs'

export const [USERS, PROJECTS] = [1000, 100]
/** Long enough to include the heartbeats of the readers who get nothing. */
const [WARM_UP_MS, MEASURED_MS] = [2000, 10_000]

const EVERYONE = Array.from({ length: USERS }, (_, n) => n)
const isReader = (n) => n % PROJECTS === 0

async function measure({ port, ask }, users) {
  let countDown
  const allHear = (count) => new Promise((resolve) => (countDown = () => --count || resolve()))
  const sockets = []
  for (const n of users) {
    const live = allHear(1)
    const socket = connect(port, '127.0.0.1').setEncoding('latin1')
    socket.write(
      `GET /?offset=now&live=sse&changes=patches HTTP/1.1\r\nhost: 127.0.0.1\r\nx-user: user-${n}\r\n\r\n`,
    )
    socket.once('data', () => countDown())
    await live
    socket.on('data', (text) => {
      if (!text.includes('issue-0')) return
      if (!isReader(n)) throw new Error(`user-${n} was sent a row of another project.`)
      countDown()
    })
    sockets.push(socket)
  }
  async function run(ms) {
    const [before, end] = [await ask('cpuMs'), performance.now() + ms]
    let commits = 0
    for (; performance.now() < end; commits++) await Promise.all([allHear(USERS / PROJECTS), ask('commit')])
    return ((await ask('cpuMs')) - before) / commits
  }
  await run(WARM_UP_MS)
  return run(MEASURED_MS).finally(() => sockets.forEach((socket) => socket.destroy()))
}

export const scopes = () =>
  inFolder(async (dir) => {
    const connecting = (users) =>
      withServer(
        'scopes',
        { file: join(dir, `${users.length}.db`), users: USERS, projects: PROJECTS },
        (server) => measure(server, users),
      )
    return { everyone: await connecting(EVERYONE), readers: await connecting(EVERYONE.filter(isReader)) }
  })
