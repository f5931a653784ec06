const HASHED_LENGTH = 2000

/** Stored marks, the numbers of migrated writes and Bloom filters hold its results, so it must never change. */
export function fnv1a(text: string): number {
  let hash = 0x811c9dc5
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193)
  return hash
}

/**
 * A short text that tells one message from another: the length of its JSON, and the FNV-1a hash of
 * how that begins. It is undefined for a value that has no JSON form.
 */
export function fingerprint(message: unknown): string | undefined {
  try {
    const text = JSON.stringify(message)
    return `${text.length}:${fnv1a(text.slice(0, HASHED_LENGTH)) >>> 0}`
  } catch {
    return undefined
  }
}
