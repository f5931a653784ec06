import { createStreamDB } from '../../dist/src/index.js'
import { median } from '../median.mjs'
import { stopwatch } from '../page/timing.mjs'
import { mutators, state } from './app.mjs'

/**
 * Opens `count` clients in this process, with no storage. Each writes to a row of its own, and waits for
 * the echo before its next write. The first `warmUp` writes of each are off the clock.
 */
export async function writeAtOnce(sourceOf, { count, warmUp, writes }) {
  const errors = []
  const clients = Array.from({ length: count }, (_, index) => {
    const { url, options } = sourceOf(index)
    const onError = (error) => errors.push(error)
    return createStreamDB({ streamOptions: { url }, state, mutators, onError, ...options })
  })
  try {
    await Promise.all(clients.map((db) => db.preload()))
    const rows = clients[0].collections.issues.toArray.slice(0, count)
    const waits = []
    async function keepWriting(db, { id }, times) {
      for (let done = 0; done < times; done++)
        waits.push(await stopwatch(() => db.mutate.raise(id).confirmed))
    }
    const allWrite = (times) => Promise.all(clients.map((db, index) => keepWriting(db, rows[index], times)))
    await allWrite(warmUp)
    waits.length = 0
    const ms = await stopwatch(() => allWrite(writes))

    for (const db of clients) {
      await db.sync()
      const wrong = rows.find(
        ({ id, priority }) => db.collections.issues.get(id).priority !== priority + warmUp + writes,
      )
      if (wrong) throw new Error(`The writes to ${wrong.id} were not each applied once.`)
    }
    if (errors.length) throw errors[0]
    return { perSecond: (count * writes * 1000) / ms, echoMs: median(waits) }
  } finally {
    await Promise.all(clients.map((db) => db.close()))
  }
}
