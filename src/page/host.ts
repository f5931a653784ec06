import type { Channel, Host } from '../support/host'
import { baseUrl, currentPage } from './page'

/** A version 4 UUID. `crypto.randomUUID` is missing on plain HTTP. */
function uuid(): string {
  const digits = crypto.getRandomValues(new Uint8Array(36))
  return 'xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx'.replace(/[xy]/g, (place, index: number) => {
    const digit = digits[index] ?? 0
    return (place === 'x' ? digit & 15 : (digit & 3) | 8).toString(16)
  })
}

let latest = 0
let setBack = 0

/** Not `performance.now()`, which stands still while some systems sleep, and which fake timers may leave alone. */
function elapsed(): number {
  const now = Date.now()
  setBack = Math.max(setBack, latest - now)
  return (latest = now + setBack)
}

function breathe(): Promise<void> {
  return new Promise((resolve) => {
    const { port1, port2 } = new MessageChannel()
    port1.onmessage = () => {
      port1.close()
      resolve()
    }
    port2.postMessage(null)
  })
}

/** A page that is not being drawn gets no frames, so a timer stands in after two of these waits. */
const FRAME_WAIT_MS = 125

function nextFrame(run: () => void): () => void {
  const cancel = (): void => {
    cancelAnimationFrame(frame)
    clearTimeout(timer)
  }
  const fire = (): void => {
    cancel()
    run()
  }
  const frame = requestAnimationFrame(fire)
  // A long task can use up one wait, and that timer would then beat the frame that is due.
  let timer = setTimeout(() => (timer = setTimeout(fire, FRAME_WAIT_MS)), FRAME_WAIT_MS)
  return cancel
}

function openChannel(name: string, receive: (message: unknown) => void): Channel {
  const channel = new BroadcastChannel(name)
  channel.onmessage = ({ data }) => receive(data)
  return { post: (message) => channel.postMessage(message), close: () => channel.close() }
}

/** The real surroundings: a page, a worker or a server. */
export function currentHost(): Host {
  const hasChannels = 'BroadcastChannel' in globalThis && !!globalThis.BroadcastChannel
  const { storage } = (globalThis.navigator ?? {}) as Partial<Navigator>
  return {
    now: () => Date.now(),
    elapsed,
    after(ms, run) {
      // A longer delay overflows, and fires at once.
      const timer = setTimeout(run, Math.min(ms, 2 ** 31 - 1))
      return () => clearTimeout(timer)
    },
    breathe,
    ...('requestAnimationFrame' in globalThis && { nextFrame }),
    random: () => Math.random(),
    id: uuid,
    page: currentPage,
    ...('document' in globalThis && { notes: () => localStorage }),
    persist: storage?.persist && (() => storage.persist()),
    baseUrl: baseUrl(),
    // A follower that cannot hear its leader is worse off than a second leader.
    ...(hasChannels && { openChannel, locks: (globalThis.navigator as Navigator | undefined)?.locks }),
  }
}
