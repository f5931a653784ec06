import { DurableStreamTestServer } from '@durable-streams/server'

/**
 * The server parses and serializes every event again on each read, which takes longer than any
 * contestant does. A CDN would keep such a response, so keep the one that starts at the beginning.
 */
function cacheWholeStreamReads(store) {
  const format = store.formatResponse.bind(store)
  const bodies = new WeakMap()
  store.formatResponse = (path, messages) => {
    const stream = store.get(path)
    if (!stream || messages.length !== stream.messages.length) return format(path, messages)
    if (bodies.get(stream)?.count !== messages.length) {
      bodies.set(stream, { count: messages.length, body: format(path, messages) })
    }
    return bodies.get(stream).body
  }
}

const stock = process.argv.includes('--stock')
const server = new DurableStreamTestServer({ host: '127.0.0.1', port: 0, compression: stock })
if (!stock) cacheWholeStreamReads(server.store)
process.on('disconnect', () => process.exit())
process.send(await server.start())
