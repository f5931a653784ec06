import { ignore } from '../support/async'
import { inBackground } from '../support/background'
import { CHANNEL } from './append'
import type { Session } from './session'

const RECONNECT_MS = 1000
/** A connection that only listens would never learn that it was cut. */
const PING_MS = 15_000

/** Holds a connection that listens for notices, and opens another when it breaks. Returns the undo. */
export function listen(open: () => Promise<Session>, hear: (notice?: string) => void): () => void {
  let session: Session | undefined
  let cancelTimer: () => void = ignore
  let isStopped = false

  function drop(): void {
    cancelTimer()
    // It still listens, so it must not go back to the pool.
    session?.destroy()
    session = undefined
  }

  function reconnect(broken: Session | undefined): void {
    if (broken !== session || isStopped) return
    drop()
    cancelTimer = inBackground(RECONNECT_MS, connect)
  }

  /** To say it again does no harm, and serves as the ping. */
  async function subscribe(own: Session): Promise<void> {
    try {
      await own.query({ parts: [`LISTEN ${CHANNEL}`], values: [] })
      if (own === session) cancelTimer = inBackground(PING_MS, () => void subscribe(own))
    } catch {
      reconnect(own)
    }
  }

  function connect(): void {
    open().then(
      async (own) => {
        if (isStopped) return own.release()
        session = own
        own.client.on('error', () => reconnect(own))
        own.client.on('notification', ({ payload }) => hear(payload))
        await subscribe(own)
        if (own === session) hear()
      },
      () => reconnect(undefined),
    )
  }

  connect()
  return () => {
    isStopped = true
    drop()
  }
}
