import type { Log } from '../log/types'
import type { RowOutput, StateOptions } from '../protocol/definition'
import type { ChangeEvent } from '../protocol/events'
import type { ArgsOf, ContextOf, Mutators } from '../protocol/mutators'
import type { WriteTransaction } from '../protocol/transaction'
import type { StorageAdapter } from '../storage/adapter'
import type { StreamDBError } from '../support/errors'
import type { StreamOptions } from '../transport/endpoint'
import type { Limits } from './limits'
import type { ReadTransaction } from './read-rows'
import type { AccessRules } from './scopes/types'

/** What `authorize` grants to one request. */
export type Access<Context = unknown> = {
  /** With `log`, any name. Without it, the stream's URL on the stream server. */
  stream: string
  /** Who this is. It must be the same on all of the user's requests. */
  user: string
  /** Refuses every write. */
  readOnly?: boolean
} & ContextField<Context>

/** What mutators and `allow` are given. It is required where a mutator declares one. */
type ContextField<Context> = undefined extends Context ? { context?: Context } : { context: Context }

type FieldName<State> = { [Name in keyof State]: keyof RowOutput<State[Name]> }[keyof State]

/** The fields of other collections read as `undefined`, so that one rule can cover several. */
type RowIn<State, Name extends keyof State> = RowOutput<State[Name]> & {
  [Field in Exclude<FieldName<State>, keyof RowOutput<State[Name]>>]?: undefined
}

/** What `allow` is asked about. For an edit of a document, the rows are the document's parent. */
type AskedChange<State extends StateOptions> = RowChange<{
  [Name in keyof State]: State[Name] extends { parent: { collection: infer Parent extends keyof State } }
    ? State[Parent]
    : State[Name]
}>

/** One row that a write changes. `before` is the server's own row, and `operation` follows from it. */
export type RowChange<State extends StateOptions = StateOptions> = {
  [Name in keyof State & string]: { collection: Name; key: string } & (
    | { operation: 'insert'; before: undefined; after: RowIn<State, Name> }
    | { operation: 'update'; before: RowIn<State, Name>; after: RowIn<State, Name> }
    | { operation: 'delete'; before: RowIn<State, Name>; after: undefined }
  )
}[keyof State & string]

/** The rows of a stream at one offset, as `initialSnapshot` and `loadSnapshot` take them. */
export interface Snapshot {
  events: ChangeEvent[]
  offset: string
  /** Who it was made for. No other user's database takes it. */
  user?: string
  /** With a log, a digest of the stream's name. A write that is made on these rows goes to no other stream. */
  stream?: string
}

/** A write of the back end's own that is in the log. */
export interface Committed {
  txid: string
  offset: string
}

/** What an effect is given. */
export interface CommittedWrite<State extends StateOptions = StateOptions> {
  /** The write's id, which is the same each time that the effect runs for it. */
  id: string
  stream: string
  /** Absent for `handle.mutate` and `handle.write`. */
  user: string | undefined
  /** When it was committed, in ms since 1970. */
  time: number
  /** The mutator and its arguments in their JSON form, if the write is a call of one. */
  name: string | undefined
  args: unknown
  changes: RowChange<State>[]
}

/** One change to one row. `before` is absent for an insert, and `after` for a delete. */
export interface HistoryEntry<Row = Record<string, unknown>> extends Pick<
  CommittedWrite,
  'id' | 'time' | 'user' | 'name'
> {
  before: Row | undefined
  after: Row | undefined
}

/** What it gives is merged into the mutator's context. */
type Before<M extends Mutators, Context> = {
  [Name in keyof M]?: (
    args: Parameters<M[Name]['run']>[1],
    call: { id: string; stream: string; user: string; context: Context },
  ) => object | void | Promise<object | void>
}

type Answer<Context> = Access<Context> | false | null | undefined | void

/** The options of `createSyncHandler`. */
export interface SyncHandlerOptions<
  State extends StateOptions = StateOptions,
  M extends Mutators = Mutators,
  Context = ContextOf<M>,
> {
  /** The collections, from `createStateSchema`. */
  state: State
  /** From `defineMutators`. */
  mutators?: M
  /** Where the streams are kept: `sqliteLog` or `postgresLog`. Omitted: each is a URL on a Durable Streams server. */
  log?: Log
  /** Called for every request. Nothing gives a 401, and `false` a 403. */
  authorize(request: Request): Answer<Context> | Promise<Answer<Context>>
  /** Who sees which row. Omitted: whoever `authorize` lets in sees all of the stream. */
  access?: NoInfer<AccessRules<State, Context>>
  /**
   * Judges each row of a write that is not a mutator. Omitted: all such writes are refused.
   * `tx` reads every row as it was before the write, such as the one that has the user's role.
   */
  allow?(change: AskedChange<State>, context: Context, tx: ReadTransaction<State>): boolean
  /**
   * Runs ahead of a client's call of that mutator, outside any lock, and maybe more than once for one `id`.
   * A `WriteRefusedError` refuses the write. After any other error it stays queued.
   */
  before?: NoInfer<Before<M, Context>>
  /** Each runs after every write, at least once, and in order within a stream. A throw is retried. They need `log`. */
  effects?: Record<string, (write: CommittedWrite<NoInfer<State>>) => unknown>
  /** How long history is kept, in ms. Omitted: for ever. Rows are always kept. It needs `log`. */
  retainMs?: number
  /** The other origins that may call, with credentials, such as `https://app.example.com`. */
  origins?: readonly string[]
  /** Creates a stream that is missing from the stream server. */
  create?: boolean
  /** How to reach the stream server. A header may be a function, called before every request. */
  upstream?: Pick<StreamOptions, 'headers' | 'fetch'>
  /** Keeps checkpoints, so that a restart does not read each stream's history. */
  storage?: StorageAdapter
  limits?: Partial<Limits>
  /** Hears of every error that is kept from a client. Omitted: `console.error`. */
  onError?(error: StreamDBError): void
}

/** Serves the reads and writes of `server: true` clients. */
export interface SyncHandler<
  M extends Mutators = Mutators,
  Context = ContextOf<M>,
  State extends StateOptions = StateOptions,
> {
  (request: Request): Promise<Response>
  /**
   * Runs a mutator with no client, as from a job or a webhook. It rejects with what the mutator throws.
   * @example
   * await handle.mutate(stream, 'open', { id, title }, { user: 'robot' })
   */
  mutate<Name extends keyof M & string>(
    stream: string,
    name: Name,
    args: ArgsOf<M[Name]>,
    ...context: undefined extends Context ? [context?: Context] : [context: Context]
  ): Promise<Committed>
  /**
   * Writes rows with no client and no mutator. The recipe is synchronous, and may run more than once.
   * @example
   * await handle.write(stream, (tx) => tx.todos.update(id, (todo) => void (todo.done = true)))
   */
  write(stream: string, recipe: (tx: WriteTransaction<State>) => void): Promise<Committed>
  /**
   * Gives what a synchronous function makes of the stream's rows, hidden ones included.
   * @example
   * const member = await handle.read(stream, (tx) => tx.members.get(id))
   */
  read<Result>(stream: string, read: (tx: ReadTransaction<State>) => Result): Promise<Result>
  /**
   * The stream's rows as they are now, for `initialSnapshot`. It does not call `authorize`.
   * @param options.user Who it is for, which `access` must know. It confirms that user's latest writes, so that none shows twice.
   * @param options.context What `authorize` would give, for `access.user`.
   */
  snapshot(stream: string, options?: { user?: string; context?: Context }): Promise<Snapshot>
  /** Ends this user's live reads, so that they pass `authorize` again. With `log`, it does so on every instance. */
  revoke(user: string): Promise<void>
  /**
   * The changes to one row that are still kept, oldest first. It needs `log`.
   * @param reader Leaves out the versions that `access` hides from this user, and all of them if it hides the row.
   */
  history<Name extends keyof State & string>(
    stream: string,
    collection: Name,
    key: string | number,
    reader?: { user: string; context?: Context },
  ): Promise<HistoryEntry<RowOutput<State[Name]>>[]>
  /** Erases the stream's history so far, deleted rows included, once the effects have passed it. It needs `log`. */
  compact(stream: string): Promise<void>
  /** Erases the stream, with the effects that it still owes. It needs `log`. */
  deleteStream(stream: string): Promise<void>
  /** Ends live reads and background work, finishes the writes in progress, and saves checkpoints. */
  close(): Promise<void>
}
