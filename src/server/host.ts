import { currentHost } from '../page/host'
import type { Host } from '../support/host'

/** All that a handler takes from its surroundings, so that a test can simulate them. */
export interface ServerHost extends Host {
  /** Like `after`, but the timer does not keep the process alive. */
  inBackground(ms: number, run: () => void): () => void
  /** A short name for `text` that no other text can be made to have. */
  digest(text: string): Promise<string>
}

const DIGEST_BYTES = 12

async function digest(text: string): Promise<string> {
  // JSON keeps apart the broken surrogates that UTF-8 would make equal.
  const hash = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(JSON.stringify(text)))
  return btoa(String.fromCharCode(...new Uint8Array(hash, 0, DIGEST_BYTES)))
}

function inBackground(ms: number, run: () => void): () => void {
  const timer = setTimeout(run, Math.min(ms, 2 ** 31 - 1))
  const nodeTimer = timer as { unref?(): void }
  nodeTimer.unref?.()
  return () => clearTimeout(timer)
}

export const serverHost = (): ServerHost => ({ ...currentHost(), inBackground, digest })
