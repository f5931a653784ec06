import { newIssue, numbering } from '../numbering.mjs'
import { openStreamDB } from '../open-streamdb.mjs'
import { stopwatch, waitUntilQuiet } from '../timing.mjs'

export { waitUntilQuiet }

let db

function open({ url, options }) {
  db = openStreamDB({ url, options: { ...options, mutators: numbering } })
}

/** The time that `work` takes, and the longest for which it keeps a timer waiting. */
async function watch(work) {
  let [last, blockedMs] = [performance.now(), 0]
  const tick = () => {
    blockedMs = Math.max(blockedMs, performance.now() - last)
    last = performance.now()
  }
  const timer = setInterval(tick, 1)
  const ms = await stopwatch(work)
  tick()
  clearInterval(timer)
  return { ms, blockedMs }
}

function checkNumbers(writes) {
  const own = db.collections.issues.toArray.filter(({ assignee }) => assignee === 'me')
  const numbers = own.map(({ priority }) => priority).sort((a, b) => a - b)
  if (numbers.length !== writes || numbers.some((number, index) => number !== index + 1))
    throw new Error(`The issues are not numbered from 1 to ${writes}.`)
}

/** Makes the writes offline, until all are saved. `kind` is a mutator, or 'plain'. */
export async function make({ kind, writes, ...source }) {
  open(source)
  await db.preload()
  db.pause()
  await waitUntilQuiet()
  const write = (id, number) =>
    kind === 'plain'
      ? db.write((tx) => tx.issues.insert(newIssue(id, number)))
      : db.mutate[kind]({ id, number })
  const ms = await stopwatch(() =>
    Promise.all(Array.from({ length: writes }, (_, index) => write(crypto.randomUUID(), index + 1).saved)),
  )
  checkNumbers(writes)
  await db.close()
  return ms
}

export async function reopen({ writes, ...source }) {
  const sample = await watch(() => {
    open(source)
    db.pause()
    return db.preload()
  })
  checkNumbers(writes)
  return sample
}

export async function flush({ writes }) {
  const sample = await watch(() => {
    db.resume()
    return db.flush()
  })
  checkNumbers(writes)
  if (db.outbox.size) throw new Error('Some writes failed.')
  return sample
}
