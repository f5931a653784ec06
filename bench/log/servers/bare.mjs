// The least that Node can do: it commits the bodies that wait in one transaction, and writes given bytes to every reader.
import { createServer } from 'node:http'
import { DatabaseSync } from 'node:sqlite'
import { announce } from '../processes.mjs'

const database = new DatabaseSync(JSON.parse(process.argv[2]).file)
database.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE bodies (body TEXT)')
const insert = database.prepare('INSERT INTO bodies VALUES (?)')
const readers = []
const waiting = []

function commitWaiting() {
  database.exec('BEGIN')
  for (const { body } of waiting) insert.run(body)
  database.exec('COMMIT')
  for (const { response } of waiting.splice(0)) response.end('{}')
}

const server = createServer((request, response) => {
  if (request.method === 'GET') {
    readers.push(response)
    return response.writeHead(200, { 'content-type': 'text/event-stream' }).write('event: control\n\n')
  }
  let body = ''
  request.on('data', (chunk) => (body += chunk))
  request.on('end', () => waiting.push({ body, response }) === 1 && setImmediate(commitWaiting))
})

server.listen(0, '127.0.0.1', () =>
  announce(server.address().port, {
    commit(text) {
      const bytes = Buffer.from(text)
      for (const response of readers) response.write(bytes)
    },
    count: () => database.prepare('SELECT count(*) AS n FROM bodies').get().n,
  }),
)
