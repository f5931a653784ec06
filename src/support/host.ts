export interface Clock {
  /** The time of day, which other tabs share. */
  now(): number
  /** For measuring waits. It moves as `now` does, but never back, so a clock that is set back prolongs none. */
  elapsed(): number
  /** Starts a timer and returns its undo. */
  after(ms: number, run: () => void): () => void
  /** Lets the event loop run, without a timer, which a hidden page would throttle. */
  breathe(): Promise<void>
  random(): number
  /** Like `after`, at the next animation frame. Absent where nothing is drawn. */
  nextFrame?: (run: () => void) => () => void
}

/**
 * `depart` begins a navigation, which may yet be cancelled. `leave` is the last moment at which a page can store
 * anything; `cache` (back/forward) and `freeze` may follow it.
 */
export type PageEvent =
  'visibility' | 'depart' | 'leave' | 'cache' | 'freeze' | 'resume' | 'online' | 'offline'

export interface Page {
  hidden(): boolean
  watch(listener: (event: PageEvent) => void): () => void
}

export interface Channel {
  post(message: unknown): void
  close(): void
}

export interface Locks {
  request(
    name: string,
    options: { signal?: AbortSignal; steal?: boolean },
    hold: () => Promise<void>,
  ): Promise<unknown>
}

export type Notes = Pick<Storage, 'getItem' | 'setItem' | 'removeItem' | 'key' | 'length'>

/** All that a database takes from its surroundings, so that a test can simulate them. */
export interface Host extends Clock {
  id(): string
  page: Page
  /** What relative URLs resolve against. Set only in a browser. */
  baseUrl?: string
  locks?: Locks
  /** Small values that all pages of the origin read at once. Absent in a worker, and may throw. */
  notes?: () => Notes
  /** Asks the browser never to evict the origin's storage, and gives its answer. Only a page can. */
  persist?: () => Promise<boolean>
  openChannel?: (name: string, receive: (message: unknown) => void) => Channel
}
