// Pushes written straight to sockets, so that the load takes little of the machine.
import { connect } from 'node:net'
import { join } from 'node:path'
import { inFolder, withServer } from './processes.mjs'

export const PUSHERS = 200
const [WARM_UP_MS, MEASURED_MS] = [3000, 5000]

function requestOf(pusher, seq) {
  const write = { id: crypto.randomUUID(), n: [[seq, seq]], name: 'raise', args: `issue-${pusher}` }
  const body = JSON.stringify({ writes: [write] })
  const headers = [
    ...[
      'POST / HTTP/1.1',
      'host: 127.0.0.1',
      'content-type: application/json',
      `content-length: ${body.length}`,
    ],
    ...[`x-user: user-${pusher}`, `producer-id: tab-${pusher}`, 'producer-epoch: 0', `producer-seq: ${seq}`],
  ]
  return `${headers.join('\r\n')}\r\n\r\n${body}`
}

async function measure({ port, ask }) {
  const [from, until] = [WARM_UP_MS, WARM_UP_MS + MEASURED_MS].map((ms) => performance.now() + ms)
  let [all, measured] = [0, 0]
  const push = (_, pusher) =>
    new Promise((resolve, reject) => {
      let [seq, reply] = [0, '']
      const socket = connect(port, '127.0.0.1').setEncoding('latin1').on('error', reject)
      socket.write(requestOf(pusher, seq))
      socket.on('data', (text) => {
        if (!(reply += text).startsWith('HTTP/1.1 200')) return reject(new Error(reply))
        if (!reply.endsWith('}')) return
        const now = performance.now()
        reply = ''
        all++
        if (now >= until) return resolve(socket.destroy())
        if (now >= from) measured++
        socket.write(requestOf(pusher, ++seq))
      })
    })
  await Promise.all(Array.from({ length: PUSHERS }, push))
  if ((await ask('count')) !== all) throw new Error('The writes were not each applied once.')
  return (measured * 1000) / MEASURED_MS
}

export const pushers = () =>
  inFolder(async (dir) => ({
    ours: await withServer('streamdb', { file: join(dir, 'ours.db'), rows: 1000 }, measure),
    bare: await withServer('bare', { file: join(dir, 'bare.db') }, measure),
    tables: await withServer('tables', { file: join(dir, 'tables.db') }, measure),
  }))
