import { readSamples, recordProfile } from './cpu-profile.mjs'

const MARK = 'main-thread'

/** The page's main-thread tasks during `work`, and what `work` gave. */
async function traceTasks(cdp, work) {
  const events = []
  const collect = ({ value }) => value.forEach((event) => events.push(event))
  cdp.on('Tracing.dataCollected', collect)
  await cdp.send('Tracing.start', {
    traceConfig: { includedCategories: ['disabled-by-default-devtools.timeline', 'blink.user_timing'] },
  })
  await cdp.send('Runtime.evaluate', { expression: `performance.mark('${MARK}')` })
  const result = await work()
  const complete = new Promise((resolve) => cdp.once('Tracing.tracingComplete', resolve))
  await cdp.send('Tracing.end')
  if ((await complete).dataLossOccurred) throw new Error('The trace overflowed, so it may lack a long task.')
  cdp.off('Tracing.dataCollected', collect)

  const { pid, tid } = events.find(({ name }) => name === MARK)
  const tasks = events
    .filter((event) => event.name === 'RunTask' && event.pid === pid && event.tid === tid && event.dur)
    .map(({ ts, dur }) => ({ start: ts, end: ts + dur }))
  return { result, tasks: tasks.sort((a, b) => a.start - b.start) }
}

/**
 * Splits a task's ms by owner. Samples with no stack (garbage collection, the browser's own work) go
 * to the code that ran last in the task. Before any has run they count as ours, since that is where
 * `response.json()` and IndexedDB's decoding fall, except for a collection that the browser started.
 */
function splitTask(task, samples) {
  const spent = { streamdb: 0, tanstack: 0, bench: 0, browser: 0 }
  const ownFunctions = new Map()
  let lastOwner
  for (const { owner, name, place, start, end } of samples) {
    lastOwner = owner ?? lastOwner
    const payer = lastOwner ?? (name === '(garbage collector)' ? 'browser' : 'streamdb')
    const ms = (Math.min(end, task.end) - start) / 1000
    spent[payer] += ms
    const label = place ? `${name} ${place}` : name
    if (payer === 'streamdb') ownFunctions.set(label, (ownFunctions.get(label) ?? 0) + ms)
  }
  return { ...spent, ownFunctions }
}

/** The most that StreamDB, and the most that TanStack DB, spent in any one task during `work`. */
export async function longestTasks(tab, work) {
  const { result, tasks } = await traceTasks(tab.cdp, () => recordProfile(tab.cdp, work))
  const samples = readSamples(result.profile, tab.script)
  let next = 0
  const splits = tasks.map((task) => {
    while (samples[next]?.start < task.start) next++
    const first = next
    while (samples[next]?.start < task.end) next++
    return splitTask(task, samples.slice(first, next))
  })
  const longest = (owner) => splits.reduce((a, b) => (b[owner] > a[owner] ? b : a))
  const own = longest('streamdb')
  if (own.streamdb === 0) throw new Error('No profile sample fell in a traced task.')
  const ownFunctions = [...own.ownFunctions].sort(([, a], [, b]) => b - a).slice(0, 6)
  return {
    ownMs: own.streamdb,
    tanstackMs: longest('tanstack').tanstack,
    ownFunctions: ownFunctions.map(([label, ms]) => `${ms.toFixed(1)} ms ${label}`),
  }
}
