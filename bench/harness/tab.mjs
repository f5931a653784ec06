import { recordProfile } from './cpu-profile.mjs'

const CALL_DEADLINE_MS = 300_000

/** One contestant's bundle, loaded in a page. `onProfile` turns on profiling of the timed calls. */
export async function openTab({ page, origin, script, onProfile }) {
  const cdp = await page.context().newCDPSession(page)
  const broken = new Promise((_, reject) => {
    page.on('pageerror', reject)
    page.on('crash', () => reject(new Error('The page crashed.')))
  })
  broken.catch(() => {})
  await page.goto(origin)
  const exports = await page.evaluateHandle((url) => import(url), script.url)

  /** Calls a function that the contestant's page exports. */
  function call(name, argument) {
    let timer
    const deadline = new Promise((_, reject) => {
      const late = new Error(`${name}() took over ${CALL_DEADLINE_MS / 1000} s.`)
      timer = setTimeout(reject, CALL_DEADLINE_MS, late)
    })
    const result = exports.evaluate((module, [name, argument]) => module[name](argument), [name, argument])
    return Promise.race([result, broken, deadline]).finally(() => clearTimeout(timer))
  }

  /** Marks the work that a measurement is about, as against its set-up and checks. */
  async function timed(work) {
    if (!onProfile) return work()
    const { result, profile } = await recordProfile(cdp, work)
    onProfile(profile, script)
    return result
  }

  /** Counts buffers and large strings too, which V8 keeps beside its heap. */
  async function heapBytes() {
    await cdp.send('HeapProfiler.collectGarbage')
    const { usedSize, backingStorageSize } = await cdp.send('Runtime.getHeapUsage')
    return usedSize + backingStorageSize
  }

  await call('waitUntilQuiet')
  return {
    cdp,
    script,
    call,
    timed,
    heapBytes,
    measure: (name, argument) => timed(() => call(name, argument)),
  }
}
