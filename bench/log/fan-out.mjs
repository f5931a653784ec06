// The server's own CPU time, from a commit until every reader has it.
import { connect } from 'node:net'
import { join } from 'node:path'
import { HocuspocusProvider } from '@hocuspocus/provider'
import { inFolder, withServer } from './processes.mjs'

export const READERS = 1000
const [WARM_UP, COMMITS] = [40, 100]

/** `open(n, heard)` connects a reader, which calls `heard` once it is live, and then for each commit. It gives the undo. */
async function measure({ ask }, open, ...commit) {
  let countDown
  const allHear = (count) => new Promise((resolve) => (countDown = () => --count || resolve()))
  const closers = []
  // A few at a time, to stay within the listen backlog.
  while (closers.length < READERS) {
    const live = allHear(100)
    for (let n = 0; n < 100; n++) closers.push(open(closers.length, () => countDown()))
    await live
  }
  async function run(commits) {
    const before = await ask('cpuMs')
    for (let n = 0; n < commits; n++) await Promise.all([allHear(READERS), ask('commit', ...commit)])
    return ((await ask('cpuMs')) - before) / commits
  }
  await run(WARM_UP)
  return run(COMMITS).finally(() => closers.forEach((close) => close()))
}

export function fanOut() {
  let frame
  const overSse = (port) => (n, heard) => {
    const socket = connect(port, '127.0.0.1').setEncoding('latin1')
    socket.write(
      `GET /?offset=now&live=sse&changes=patches HTTP/1.1\r\nhost: 127.0.0.1\r\nx-user: user-${n}\r\n\r\n`,
    )
    socket.on('data', (text) => {
      if (!n) frame = /event: data.*\n\n/s.exec(text)?.[0] ?? frame
      if (text.includes('event: control')) heard()
    })
    return () => socket.destroy()
  }
  const overWebSocket = (port) => (_, heard) => {
    const provider = new HocuspocusProvider({
      url: `ws://127.0.0.1:${port}`,
      name: 'bench',
      awareness: null,
      onSynced: heard,
    })
    provider.document.getMap('issue-0').observe(heard)
    return () => provider.destroy()
  }
  return inFolder(async (dir) => ({
    ours: await withServer('streamdb', { file: join(dir, 'ours.db'), rows: 1000 }, (server) =>
      measure(server, overSse(server.port)),
    ),
    bare: await withServer('bare', { file: join(dir, 'bare.db') }, (server) =>
      measure(server, overSse(server.port), frame),
    ),
    hocuspocus: await withServer('hocuspocus', {}, (server) => measure(server, overWebSocket(server.port))),
  }))
}
