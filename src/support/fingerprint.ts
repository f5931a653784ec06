const HASHED_LENGTH = 2000

/**
 * A short text that tells one message from another: the length of its JSON, and the FNV-1a hash of
 * how that begins. It is undefined for a value that has no JSON form.
 */
export function fingerprint(message: unknown): string | undefined {
  try {
    const text = JSON.stringify(message)
    let hash = 0x811c9dc5
    for (let index = 0; index < Math.min(text.length, HASHED_LENGTH); index++) {
      hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193)
    }
    return `${text.length}:${hash >>> 0}`
  } catch {
    return undefined
  }
}
