const pending = []

/** Runs `close` after the current test, or after the file when called outside a test. Last in, first out. */
export function onCleanup(close) {
  pending.push(close)
}

export const pendingCleanups = () => pending.length

/** Closes everything but the first `keep` entries. A script outside vitest calls this before it ends. */
export async function runCleanups(keep = 0) {
  const errors = []
  while (pending.length > keep) {
    try {
      await pending.pop()()
    } catch (error) {
      errors.push(error)
    }
  }
  if (errors.length > 0) throw new AggregateError(errors, `Cleanup failed: ${errors.join('; ')}`)
}
