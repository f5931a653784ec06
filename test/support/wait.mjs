// Taken at import, so that waiting still works under fake timers.
const realSetTimeout = globalThis.setTimeout
const realNow = Date.now

/** For pacing, and for showing that something does not happen. To wait for something, use `until`. */
export const sleep = (ms) => new Promise((resolve) => realSetTimeout(resolve, ms))

/**
 * Polls until `condition` returns something truthy, and resolves to that. A throw counts as "not yet".
 * To wait for an assertion, use vitest's `expect.poll`.
 */
export async function until(condition, { timeoutMs = 15_000, intervalMs = 10, message } = {}) {
  const deadline = realNow() + timeoutMs
  // Made here, so that its stack points at the test.
  const timeout = new Error(`Still not true after ${timeoutMs} ms: ${message ?? condition}`)
  do {
    try {
      const value = await condition()
      if (value) return value
    } catch (error) {
      timeout.cause = error
    }
    await sleep(intervalMs)
  } while (realNow() < deadline)
  throw timeout
}
