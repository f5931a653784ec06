import { fnv1a } from './fnv1a'

const HASHED_LENGTH = 2000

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
