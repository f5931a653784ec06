import type { DependencyList } from 'react'
import { announceClosing, databaseOf } from '../src/collections/closing'
import { openDatabase } from '../src/db/database'
import type { CreateStreamDBOptions, StreamDB } from '../src/index'
import { currentHost } from '../src/page/host'
import { abortable, ignore } from '../src/support/async'
import { freshOptions } from './fresh-options'

/** How long a started database waits for its component to mount, unless a first load is holding it up. */
const MOUNT_WAIT_MS = 5000

/** How long a database that is no longer held stays open for its paced edits to be saved and sent. */
const PACED_WAIT_MS = 10_000

/**
 * A render that suspends starts its database and then loses its state. The next try finds the database
 * here, or it would start another and suspend again for ever.
 */
const unmounted = new Set<Lease>()

const isLoading = ({ db: { status } }: Lease): boolean => !status.ready && status.connection === 'connecting'

/** All that tells two calls of the hook apart when neither has state. */
function identityOf(options: CreateStreamDBOptions, deps: DependencyList): unknown[] {
  const { state, streamOptions, stream, storage, initialSnapshot, user = initialSnapshot?.user } = options
  const { url, headers, params } = streamOptions ?? {}
  return [
    JSON.stringify([stream?.url ?? url, headers, params, storage?.name, user, Object.keys(state ?? {})]),
    ...deps,
  ]
}

/** A database that was made in a render, and is closed when no component holds it. */
export class Lease {
  readonly db: StreamDB
  /** It was closed here. One that the app closed or destroyed is not replaced. */
  expired = false
  readonly #identity: unknown[]
  #options: CreateStreamDBOptions
  #owner: object | undefined
  #held = false
  #timer: ReturnType<typeof setTimeout> | undefined

  static for(options: CreateStreamDBOptions, deps: DependencyList): Lease {
    const identity = identityOf(options, deps)
    for (const lease of unmounted) {
      const known = lease.#identity
      if (known.length !== identity.length || !known.every((part, i) => Object.is(part, identity[i])))
        continue
      lease.#options = options
      lease.#awaitMount()
      return lease
    }
    return new Lease(options, identity)
  }

  private constructor(options: CreateStreamDBOptions, identity: unknown[]) {
    this.#identity = identity
    this.#options = options
    const fresh = freshOptions(() => this.#options)
    this.db = openDatabase(fresh, currentHost(), () => this.#started())
  }

  /** A render has been committed. The first component to get here owns the database. */
  commit(owner: object, options: CreateStreamDBOptions): void {
    unmounted.delete(this)
    if ((this.#owner ??= owner) === owner) this.#options = options
  }

  /** Returns the release, or nothing if this component needs another database. */
  hold(owner: object): (() => void) | undefined {
    if (this.expired || this.#owner !== owner) return undefined
    this.#held = true
    clearTimeout(this.#timer)
    return () => {
      this.#held = false
      // StrictMode holds it again at once, and a child's own cleanup may still write.
      void Promise.resolve().then(() => this.#held || this.#expire())
    }
  }

  #started(): void {
    if (this.#held || this.expired) return
    // A server's requests must never share a database.
    if (!this.#owner && typeof window !== 'undefined') unmounted.add(this)
    this.#awaitMount()
  }

  /**
   * Closing wakes a render that still waits for the rows, and that then starts afresh. The render may also be waiting
   * for another database. If this one closed meanwhile, two slow ones would take turns to load for ever.
   */
  #awaitMount(): void {
    clearTimeout(this.#timer)
    this.#timer = setTimeout(() => {
      if ([this, ...unmounted].some(isLoading)) this.#awaitMount()
      else this.#expire()
    }, MOUNT_WAIT_MS)
  }

  #expire(): void {
    this.expired = true
    unmounted.delete(this)
    void this.#close()
  }

  async #close(): Promise<void> {
    const { db } = this
    const database = Object.values(db.collections).map(databaseOf)[0]
    const lastEdits = database ? announceClosing(database).flatMap((work) => work ?? []) : []
    if (lastEdits.length) {
      const signal = AbortSignal.timeout(PACED_WAIT_MS)
      const sent = Promise.allSettled(lastEdits).then(() => db.flush({ signal }))
      await abortable(sent, signal).catch(ignore)
    }
    await db.close()
  }
}
