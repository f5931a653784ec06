import { messageOf, StreamDBError } from '../support/errors'
import type { Host } from '../support/host'

/** Reads and writes inside one transaction. Keys are ASCII, and sort by code unit. */
export interface StoreTransaction {
  get(key: string): Promise<string | undefined>
  /** The entries with `from <= key < to`, in key order. */
  list(from: string, to: string): Promise<[key: string, value: string][]>
  put(key: string, value: string): void
  /** Deletes one key, or all with `from <= key < to`. */
  delete(from: string, to?: string): void
}

/** An ordered map of strings, with transactions. */
export interface Store {
  /**
   * Runs `work` in a transaction that no other overlaps, in this tab or any other, and resolves once that
   * has committed. `work` awaits nothing but `tx`, and may be run again. If it throws, or `signal` aborts first, nothing is written.
   * A `durable` transaction must survive a power cut. Reject with an error named `QuotaExceededError` when full.
   */
  transact<T>(
    work: (tx: StoreTransaction) => Promise<T>,
    options: { durable: boolean; signal: AbortSignal },
  ): Promise<T>
  close(): void
}

/** Where a database keeps its rows and unsent writes. `stream` is the stream's origin and path, and may end in a user's id. */
export interface StorageAdapter {
  /** Databases with the same name and stream share their store and their connection. */
  readonly name: string
  /** Rows stored under another version are fetched again. Unsent writes are kept. */
  readonly version?: string | number
  /** Call `onLost` if the store closes by itself, as when site data is cleared, and with `true` if `remove` did that. */
  open(stream: string, onLost: (wasRemoved?: boolean) => void): Promise<Store>
  /** Deletes the store and all that it holds. */
  remove(stream: string): Promise<void>
  /** Erases what deleted records have left in the files. It is called after a sign-out that keeps the store. */
  wipe?(): Promise<void>
}

export const storeName = (name: string, stream: string): string =>
  `streamdb:${JSON.stringify([name, stream])}`

/** Whose store it is. */
export interface StoreUser {
  /** Unset until the app, the handler or the store has said. */
  id: string | undefined
  /** Where their store was last found. */
  place?: string
  /** The handler's latest answers in a row that gave no access. */
  denials?: number
  /** Waits for the handler to set `id`, or to fail. */
  ask(): Promise<void>
}

/** One store, and the means to reach it. */
export interface StoreRef {
  host: Host
  adapter: StorageAdapter
  stream: string
  storageMs: number
  /** Absent where nothing can say who the user is: with no `user` and no handler. */
  user?: StoreUser
}

/** The stores of all users share it. */
export const nameOf = ({ adapter, stream }: StoreRef): string => storeName(adapter.name, stream)

/** The reverse of `storeName`. Gives nothing for a name that is not ours. */
export function parseStoreName(text: string): { name: string; stream: string } | undefined {
  const identity = /^streamdb:(\[".*"\])$/s.exec(text)?.[1]
  if (!identity) return undefined
  const [name, stream] = JSON.parse(identity) as [string, string]
  return { name, stream }
}

export const newerFormat = (): StreamDBError =>
  new StreamDBError('storage-newer', 'The store is from a newer StreamDB. Running in memory; update the app.')

export function storageError(cause: unknown): StreamDBError {
  if (cause instanceof StreamDBError && cause.code.startsWith('storage')) return cause
  return (cause as Error | undefined)?.name === 'QuotaExceededError'
    ? new StreamDBError('storage-full', 'Storage is full. Running in memory until there is room.', { cause })
    : new StreamDBError('storage-failed', `Storage failed, so running in memory: ${messageOf(cause)}`, {
        cause,
      })
}

export const isTimeout = ({ cause }: StreamDBError): boolean =>
  (cause as StreamDBError | undefined)?.code === 'timeout'
