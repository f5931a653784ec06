declare const process: { env: { NODE_ENV?: string } }

/** Bundlers replace the variable. Where none has, and there is no `process`, the code is not a production build. */
function isDevelopment(): boolean {
  try {
    return process.env.NODE_ENV !== 'production'
  } catch {
    return true
  }
}

const advised = new WeakMap<object, Set<string>>()

/** Warns in development only, and once for each subject and text. */
export function advise(subject: object, text: string): void {
  const given = advised.get(subject) ?? new Set()
  if (!isDevelopment() || given.has(text)) return
  advised.set(subject, given.add(text))
  console.warn(`[streamdb] ${text}`)
}
