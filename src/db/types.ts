import type { DurableStream, JsonBatch } from '@durable-streams/client'
import type { Collection, NonSingleResult } from '@tanstack/db'
import type { ActionDefinitions, ActionMap } from '../collections/actions'
import type { Write } from '../outbox/promises'
import type { WriteState } from '../outbox/delivery'
import type { Send } from '../outbox/methods/app-send'
import type {
  Defaulted,
  RowDraft,
  RowInput,
  RowOutput,
  StateOptions,
  StreamStateDefinition,
} from '../protocol/definition'
import type { ChangeEvent, StateEvent } from '../protocol/events'
import type { ArgsOf, ContextOf, Mutators } from '../protocol/mutators'
import type { WriteTransaction } from '../protocol/transaction'
import type { RowChange } from '../replica/changes'
import type { StorageAdapter } from '../storage/adapter'
import type { StreamDBError } from '../support/errors'
import type { Timeouts } from '../support/timeouts'
import type { StreamOptions } from '../transport/endpoint'
import type { SyncStatus } from './status'

/** A `DurableStream` from any copy of `@durable-streams/client`. Its private fields, and `create`, would admit only ours. */
type StreamHandle = Omit<DurableStream, 'create'>

/** The mutators of a database that was given none. */
export type NoMutators = Record<never, never>

/** Makes the actions of a database. */
export type ActionFactory<
  State extends StateOptions,
  Actions extends ActionDefinitions,
  M extends Mutators = NoMutators,
> = (context: { db: StreamDB<State, M>; stream: DurableStream }) => Actions

/** The options of `createStreamDB`. */
export interface CreateStreamDBOptions<
  State extends StateOptions = StreamStateDefinition,
  Actions extends ActionDefinitions = Record<string, never>,
  M extends Mutators = NoMutators,
> {
  /** The collections, from `createStateSchema`. */
  state: State
  /** The stream's `url`, which may be relative. A header or param may be a function, called before every request. */
  streamOptions?: StreamOptions
  /** A handle to read through, in place of `streamOptions`. */
  stream?: StreamHandle
  /** `true` (default) and `'sse'`: SSE, falling back to long-poll. `false`: catch up, then stop. */
  live?: boolean | 'sse' | 'long-poll'
  /** Where rows and unsent writes are kept. Omitted: memory only. */
  storage?: StorageAdapter
  /**
   * Whose store this is, as the handler's `authorize` names them. Omitted: with `server`, the handler is asked, which
   * costs a start one round trip.
   */
  user?: string
  /** `false`: never asks the browser to exempt the origin from eviction, which it does once a write has had to wait. */
  persistStorage?: boolean
  /** Creates the stream where it is missing. */
  create?: boolean
  /** Named writes, from `defineMutators`. `db.mutate` calls them. */
  mutators?: M
  /** What mutators are given on this device. A function is called for every run. */
  context?: NoInfer<ContextOf<M> | (() => ContextOf<M>)>
  /** `streamOptions.url` is a `streamdb/server` handler, which takes the writes and supplies snapshots. */
  server?: boolean
  /** The handler's `limits`, if you have changed these. A larger write throws `too-large` at the call. */
  limits?: { pushBytes?: number; pushObjects?: number }
  /** Rows to render on the server and to hydrate with. A device with no newer store goes on from that offset. */
  initialSnapshot?: { events: readonly StateEvent[]; offset: string; user?: string; stream?: string }
  /**
   * Sends writes through the app's own API. Omitted: they are appended to the stream.
   * @example send: (write, { signal }) => api.post('/writes', write, { signal })
   */
  send?: Send
  /** Turns a message of another format into events, or `undefined` to pass it over. */
  decode?(message: unknown): StateEvent | readonly StateEvent[] | undefined
  /** Used in place of reading from the start, also after lost history. */
  loadSnapshot?: (context: {
    signal: AbortSignal
  }) => Promise<{ events: readonly StateEvent[]; offset: string }>
  /** `true` (default), `false`, or a grace period in ms. */
  pauseWhenHidden?: boolean | number
  /** Deadlines, in ms. */
  timeouts?: Partial<Timeouts>
  /** Awaited after a 401 or 403, before the next try. */
  onUnauthorized?: () => unknown
  /** Hears of every error that is not thrown. Omitted: a rate-limited console warning. */
  onError?: (error: StreamDBError) => void
  /** Actions in TanStack's own manner, which bypass the outbox. */
  actions?: ActionFactory<State, Actions, NoInfer<M>>
  /** Called for each change event, in the tab that reads the stream. */
  onEvent?: (event: ChangeEvent) => void
  /** Called before a batch is folded. It may change the items' values. */
  onBeforeBatch?: (batch: JsonBatch<StateEvent>) => void
  /** Called after a batch is folded, and before it is shown. */
  onBatch?: (batch: JsonBatch<StateEvent>) => void
}

/** Where a row stands on the stream. Pending changes sort last. Neither field is sent to the server. */
export type RowOrder = {
  /** Orders rows by their latest event. */
  readonly _seq: number
  /** Orders rows by the event that created them. */
  readonly _firstSeq: number
}

/** A row as collections hold it: the schema's output. */
export type RowOf<Definition> = RowOutput<Definition> & RowOrder

interface CollectionUtils {
  /**
   * Loads these rows of a lazy collection, and holds them in memory until the result is called.
   * @example const release = await db.collections.issues.utils.load([id])
   */
  load(keys: string | number | readonly (string | number)[]): Promise<() => void>
}

type Written<Input extends object, Output extends object> = Collection<
  Output & { _seq: number; _firstSeq: number },
  string,
  Collection['utils'] & CollectionUtils,
  never,
  Input
>

/** With one signature of `insert`, an error names the field and not the overloads. So this has none where it can. */
type Read<Input, Row extends object> = [Row] extends [Input]
  ? Omit<Collection<Row, string>, 'insert'>
  : Collection<Row, string>

/** A key is text, but a row's own numeric id finds it too. */
interface ByNumericId<Row extends object> {
  get(key: number): ReturnType<Collection<Row, string>['get']>
  has(key: number): boolean
}

/**
 * A TanStack collection is invariant in its row, so this is three of them. Calls resolve to the first,
 * where writes take the schema's input. The second fits an annotation such as `Collection<User, string>`.
 * Queries infer from the last, which TypeScript would drop if it had the very same row as the first.
 */
type CollectionOf<Input extends object, Output extends object> = ByNumericId<Output & RowOrder> &
  Written<Input, Output> &
  ([Output] extends [Input] ? Read<Input, Output> : unknown) &
  Read<Input, Output & RowOrder> &
  NonSingleResult

/** The TanStack DB collection of one definition. Where a draft has more than an insert needs, updates resolve to one more. */
export type StreamCollection<Definition> = ([Defaulted<Definition>] extends [never]
  ? unknown
  : Pick<Written<RowDraft<Definition>, RowOutput<Definition>>, 'update'>) &
  CollectionOf<RowInput<Definition>, RowOutput<Definition>>

/** Stored with a write, and passed to `send`. */
export interface WriteOptions {
  name?: string
  /** Anything that JSON can carry. */
  args?: unknown
  /**
   * For typing and dragging. Each call is shown and saved at once, and calls with one `key` that are less than `ms`
   * apart become one write, with one id, one append and one undo step.
   * @example db.write(recipe, { debounce: { key: `text of ${id}`, ms: 500 } })
   */
  debounce?: { key: string; ms: number }
  /** `false`: the write is no undo step, and does not end redo. For a read mark, say. */
  undo?: boolean
}

/** A write that is not known to be on the stream. */
export type OutboxRow = {
  id: string
  name: string | undefined
  args: unknown
  changes: RowChange[]
  /** `name` and `args` are a call of `db.mutate`. */
  mutator: boolean
  /** Its `debounce` key, while it waits for more calls. */
  debounce: string | undefined
  attempts: number
  /** Why it was set aside, or why its last try failed. */
  error: StreamDBError | undefined
  state: WriteState
  /** Orders writes as they will be sent. */
  _seq: number
}

/** What can be done with a write in the outbox. */
export type OutboxUtils = {
  /** Queues a `failed` or `unconfirmed` write again, after all others. */
  retry(id: string): Write
  /** Removes a write and its changes. It cannot call back one that has reached the server. */
  discard(id: string): void
}

/** A view into a database, for debugging tools. */
export interface Inspection {
  /** This tab holds the connection. */
  leader: boolean
  /** The size of the stored rows, in characters. */
  storedBytes: number
  /** The latest changes, oldest first. Of several changes to a row in one batch, only the last is here. */
  events: {
    seq: number
    type: string
    key: string
    operation: 'insert' | 'update' | 'delete'
    value: unknown
  }[]
  /** The latest messages and rows that were left out, oldest first. */
  skipped: StreamDBError[]
  /** By name. `loaded` counts the keys in memory. An index is `ready` once all stored rows are in it. */
  collections: Record<
    string,
    {
      syncMode: 'eager' | 'on-demand' | 'lazy'
      indexes: { fields: readonly string[]; ready: boolean }[]
      loaded: number
    }
  >
  /** Every row of a collection, also in on-demand mode. Of a lazy one, those that are in memory. */
  rows(collection: string): Record<string, unknown>[]
}

/** Helpers of a database. */
export interface StreamDBUtils {
  // A method, so that a mock which takes only text fits.
  /**
   * Resolves once an event with this txid is committed to the collections, also if that was before the call.
   * @param timeoutMs After this long, 5,000 by default, it rejects with `timeout`.
   */
  awaitTxId(this: void, txid: string | number, timeoutMs?: number): Promise<void>
}

/** The members that a database shares with one of `@durable-streams/state`. `AnyStreamDB` has the rest. */
export interface StreamDBMethods {
  stream: DurableStream
  readonly offset: string
  utils: StreamDBUtils
  preload: () => Promise<void>
  close: () => void
}

/** Any database, whatever its collections: all the members that do not depend on them. */
export interface AnyStreamDB extends StreamDBMethods {
  /** A handle on the stream, for the app's own use. The first call of a method imports `@durable-streams/client`. */
  readonly stream: DurableStream
  /** The offset that the confirmed rows have reached. */
  readonly offset: string
  /** An immutable snapshot. */
  readonly status: SyncStatus
  /** The writes that are not known to be on the stream, as a read-only collection. */
  readonly outbox: Collection<OutboxRow, string, OutboxUtils, never> & NonSingleResult
  readonly utils: StreamDBUtils
  /** Starts the database, and returns the subscription's undo. */
  subscribeStatus: (listener: (status: SyncStatus) => void) => () => void
  /** Resolves once rows can be shown: from the store if it was once caught up, else from the stream. */
  preload: (options?: { signal?: AbortSignal }) => Promise<void>
  /** Resolves once caught up with the stream as it stood at the call. Cuts any backoff short. */
  sync: (options?: { signal?: AbortSignal }) => Promise<void>
  /** Fetches everything again and swaps it in at once. Keeps unsent writes. */
  resync: (options?: { signal?: AbortSignal }) => Promise<void>
  /**
   * Resolves when no write is pending. It starts the database and sends, also from a hidden page or a service worker.
   * @param options.signal Ends the wait, which offline has no other end.
   * @example await db.flush({ signal: AbortSignal.timeout(20_000) })
   */
  flush: (options?: { signal?: AbortSignal }) => Promise<void>
  /** Stops this tab's reading and sending until `resume()`. */
  pause: () => void
  /** Ends `pause()`. */
  resume: () => void
  /** Reverses this tab's latest write, as a new write. Fields that changed since are left alone. */
  undo: () => Write | undefined
  /** Repeats the write that `undo()` last reversed. */
  redo: () => Write | undefined
  /** A view into the database, for debugging tools. */
  inspect: () => Inspection
  /** Stops at once. Resolves when storage is flushed and released. It is `void` too, for an effect's cleanup. */
  close: () => Promise<void> & void
  /**
   * Logout: closes the database in every tab and deletes its rows. Unsent writes wait in the store for their user.
   * Where the store has no user or is failing, they make this reject with `unsent-writes`.
   * @param options.force Loses the writes that are not yet sent.
   */
  destroy: (options?: { force?: boolean }) => Promise<void>
}

/** A mutator as it is called. */
type Mutate<Args> = undefined extends Args ? (args?: Args) => Write : (args: Args) => Write

/** A database that follows one stream. */
export type StreamDB<
  State extends StateOptions = StateOptions,
  M extends Mutators = NoMutators,
> = AnyStreamDB & {
  /** A real TanStack DB collection for each definition. */
  readonly collections: { [Name in keyof State]: StreamCollection<State[Name]> }
  /**
   * Calls a mutator as one write. It throws, and queues nothing, if the arguments fail their schema or the mutator throws.
   * @example db.mutate.finish({ id })
   */
  readonly mutate: { [Name in keyof M]: Mutate<ArgsOf<M[Name]>> }
  /**
   * Changes several rows as one write: shown, saved, sent and rolled back together.
   * @param recipe Runs once, at the call. If it throws, nothing is written.
   * @example db.write((tx) => tx.todos.update(id, (todo) => void todo.likes++))
   */
  write(recipe: (tx: WriteTransaction<State>) => void, options?: WriteOptions): Write
}

/** A database that was given `actions`. */
export type StreamDBWithActions<
  State extends StateOptions,
  Actions extends ActionDefinitions,
  M extends Mutators = NoMutators,
> = StreamDB<State, M> & { readonly actions: ActionMap<Actions> }
