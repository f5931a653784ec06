import type { RowOutput, StateOptions } from '../protocol/definition'
import type { ArgsOf, ContextOf, Mutators } from '../protocol/mutators'
import type { StorageAdapter } from '../storage/adapter'
import type { StreamDBError } from '../support/errors'
import type { StreamOptions } from '../transport/endpoint'
import type { Limits } from './limits'
import type { Snapshot } from './snapshot'

/** What `authorize` grants to one request. */
export type Access<Context = unknown> = {
  /** The stream's URL on the stream server. The user may read all of it. */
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

/** One row that a write changes. `before` is the server's own row, and `operation` follows from it. */
export type RowChange<State extends StateOptions = StateOptions> = {
  [Name in keyof State & string]: { collection: Name; key: string } & (
    | { operation: 'insert'; before: undefined; after: RowIn<State, Name> }
    | { operation: 'update'; before: RowIn<State, Name>; after: RowIn<State, Name> }
    | { operation: 'delete'; before: RowIn<State, Name>; after: undefined }
  )
}[keyof State & string]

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
  /** Called for every request. Nothing gives a 401, and `false` a 403. */
  authorize(request: Request): Answer<Context> | Promise<Answer<Context>>
  /** Judges each row of a write that is not a mutator, undo among them. Omitted: all such writes are refused. */
  allow?(change: RowChange<State>, context: Context): boolean
  /** Creates a stream where it is missing. */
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
export interface SyncHandler<M extends Mutators = Mutators, Context = ContextOf<M>> {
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
  ): Promise<{ txid: string; offset: string }>
  /**
   * The stream's rows as they are now, for `initialSnapshot`. It does not call `authorize`.
   * @param options.user Who it is for. It then confirms that user's latest writes, so that none shows twice.
   */
  snapshot(stream: string, options?: { user?: string }): Promise<Snapshot>
  /** Ends live reads, finishes the writes in progress, and saves checkpoints. */
  close(): Promise<void>
}
