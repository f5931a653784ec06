// The bare group commit, but into the log's tables: a row, its place in the history and a receipt for each write.
// It reads no body and runs no mutator, so no handler that keeps those tables can be quicker.
import { createServer } from 'node:http'
import { inFile, issueAt } from '../app.mjs'
import { announce } from '../processes.mjs'

const log = inFile(JSON.parse(process.argv[2]).file)
const value = JSON.stringify(issueAt(0))
const waiting = []
let head = { position: 0, tag: '00000000' }

async function commitWaiting() {
  const [pushes, parent] = [waiting.splice(0), head]
  const { position } = parent
  head = { position: position + pushes.length, tag: parent.tag }
  await log.append('bench', {
    ...{ parent, head, time: Date.now(), effects: [] },
    writes: `[${pushes.map(({ body }) => body)}]`,
    rows: pushes.map(({ writer }, at) => ({
      type: 'issue',
      key: writer,
      seq: position + at,
      firstSeq: 0,
      value,
    })),
    writers: pushes.map(({ writer, body }) => ({ author: writer, writer, position, record: body })),
  })
  for (const { response } of pushes) response.end('{}')
}

const server = createServer((request, response) => {
  const writer = request.headers['producer-id']
  let body = ''
  request.on('data', (chunk) => (body += chunk))
  request.on('end', () => waiting.push({ writer, body, response }) === 1 && setImmediate(commitWaiting))
})

server.listen(0, '127.0.0.1', () => announce(server.address().port, { count: () => head.position }))
