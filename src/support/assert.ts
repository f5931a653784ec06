/** States an invariant of the library's own. A failure is a bug here, never a mistake of the app's. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`StreamDB broke an invariant of its own: ${invariant}.`)
}
