const QUIET_MS = 400
const BUSY_GAP_MS = 15

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

export async function until(condition) {
  while (!condition()) await sleep(1)
}

export async function stopwatch(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

/** Resolves, once the main thread has been free for a while, to the ms it was blocked until then. */
export async function waitUntilQuiet() {
  let busyMs = 0
  for (let quietMs = 0; quietMs < QUIET_MS;) {
    const gap = await stopwatch(() => sleep(4))
    if (gap > BUSY_GAP_MS) busyMs += gap
    quietMs = gap > BUSY_GAP_MS ? 0 : quietMs + gap
  }
  return busyMs
}
