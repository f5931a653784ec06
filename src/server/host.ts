import { currentHost } from '../page/host'
import { inBackground } from '../support/background'
import type { Host } from '../support/host'
import { getOrAdd } from '../support/maps'

/** All that a handler takes from its surroundings, so that a test can simulate them. */
export interface ServerHost extends Host {
  /** Like `after`, but the timer does not keep the process alive. */
  inBackground(ms: number, run: () => void): () => void
  /** Eight random digits and letters. */
  tag(): string
  /** A short name for `text` that no other text can be made to have. */
  digest(text: string): Promise<string>
}

const DIGEST_BYTES = 12
const CACHED_DIGESTS = 10_000

async function digest(text: string): Promise<string> {
  // JSON keeps apart the broken surrogates that UTF-8 would make equal.
  const hash = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(JSON.stringify(text)))
  return btoa(String.fromCharCode(...new Uint8Array(hash, 0, DIGEST_BYTES)))
}

/** Every request needs its user's digest, and Web Crypto takes a trip to another thread for each. */
function withCache(compute: ServerHost['digest']): ServerHost['digest'] {
  const known = new Map<string, Promise<string>>()
  return (text) => {
    if (known.size >= CACHED_DIGESTS) known.clear()
    return getOrAdd(known, text, () => compute(text))
  }
}

const tag = (): string =>
  Array.from(crypto.getRandomValues(new Uint8Array(8)), (byte) => (byte % 32).toString(32)).join('')

/** It is taken now, so that an app's fake timers do not stop every commit. A page has none. */
const { setImmediate: soon } = globalThis as { setImmediate?(run: () => void): unknown }

export function serverHost(): ServerHost {
  const host = currentHost()
  const breathe = soon ? () => new Promise<void>((resolve) => soon(resolve)) : host.breathe
  return { ...host, breathe, inBackground, tag, digest: withCache(digest) }
}
