declare const process: { env: { NODE_ENV?: string } }

/**
 * Bundlers replace the variable, and reading it throws in a page that has none. Callers repeat the comparison,
 * because only one in plain sight lets a bundler drop their advice from a production build.
 */
export function isDevelopment(): boolean {
  try {
    return process.env.NODE_ENV !== 'production'
  } catch {
    return false
  }
}

const advised = new WeakMap<object, Set<string>>()

/** Warns once for each subject and text. */
export function advise(subject: object, text: string): void {
  const given = advised.get(subject) ?? new Set()
  if (given.has(text)) return
  advised.set(subject, given.add(text))
  console.warn(`[streamdb] ${text}`)
}
