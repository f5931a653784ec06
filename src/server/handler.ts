import type { StateOptions } from '../protocol/definition'
import { copyJson, toJson } from '../protocol/json'
import type { ContextOf, Mutators } from '../protocol/mutators'
import { requireOption } from '../support/errors'
import { compactExtensions } from './compaction'
import { historyOf } from './history'
import { serverHost } from './host'
import type { ServerHost } from './host'
import { runJob } from './job-task'
import { receiptsOf, snapshotOf } from './news'
import type { NextCommit, Recipe } from './next-commit'
import { readRows, rowsOf } from './read-rows'
import type { ReadTransaction } from './read-rows'
import { Routes } from './routes'
import type { Reader } from './scopes/rules'
import { Viewer } from './scopes/viewer'
import { needsLog, requireStream, toSetup } from './setup'
import type { StreamState } from './state'
import { Streams } from './streams'
import type { Committed, HistoryEntry, Snapshot, SyncHandler, SyncHandlerOptions } from './types'
import { Upkeep } from './upkeep'

/**
 * Creates the server half of an app: a function from `Request` to `Response` that authorises reads, checks and applies
 * writes, and serves snapshots. It keeps nothing that its log cannot give back, so any number of instances may run at
 * once. Creating it does no I/O, unless it has `effects` or `retainMs`, which work in the background.
 *
 * @example
 * const handle = createSyncHandler({
 *   state,
 *   mutators,
 *   log: sqliteLog(new Database('app.db')),
 *   async authorize(request) {
 *     const user = await signedInUser(request)
 *     if (user) return { stream: 'todos', user, context: { user } }
 *   },
 * })
 * export { handle as GET, handle as POST }
 */
export function createSyncHandler<
  State extends StateOptions,
  M extends Mutators = Record<never, never>,
  Context extends ContextOf<M> = ContextOf<M>,
>(options: SyncHandlerOptions<State, M, Context>): SyncHandler<M, ContextOf<M>, State> {
  const handle = openHandler(options as unknown as SyncHandlerOptions, serverHost())
  return handle as unknown as SyncHandler<M, ContextOf<M>, State>
}

export function openHandler(options: SyncHandlerOptions, host: ServerHost): SyncHandler {
  const setup = toSetup(options, host)
  const streams = new Streams(setup)
  const routes = new Routes(setup, streams)
  const upkeep = setup.log && new Upkeep(setup.log, setup, streams)

  function upkeepFor(call: string, stream: string): Upkeep {
    requireOption(upkeep, needsLog(`handle.${call}`))
    requireStream(stream, call, setup)
    return upkeep
  }

  async function job(stream: string, add: (commit: NextCommit, txid: string) => void): Promise<Committed> {
    const txid = host.id()
    const offset = await streams.use(stream, ({ committer }) =>
      runJob(committer, txid, (commit) => add(commit, txid)),
    )
    return { txid, offset }
  }

  async function viewerOf(
    state: StreamState,
    { user, context }: Partial<Reader>,
  ): Promise<Viewer | undefined> {
    if (!setup.rules || user === undefined) return undefined
    return new Viewer({ user, author: await host.digest(user), context }, state, setup.rules)
  }

  const methods = {
    async mutate(stream: string, name: string, args: unknown, context?: unknown): Promise<Committed> {
      requireStream(stream, 'mutate', setup)
      const call = { name, args: args === undefined ? args : toJson(args, ['args']) }
      return job(stream, (commit, txid) => commit.addCall(txid, call, { context }))
    },

    async write(stream: string, recipe: Recipe): Promise<Committed> {
      requireStream(stream, 'write', setup)
      requireOption(typeof recipe === 'function', 'write needs a recipe: a function that is given tx.')
      return job(stream, (commit, txid) => commit.addRecipe(txid, recipe))
    },

    async read(stream: string, read: (tx: ReadTransaction) => unknown): Promise<unknown> {
      requireStream(stream, 'read', setup)
      requireOption(typeof read === 'function', 'read needs a function that is given tx.')
      return readRows(rowsOf((await streams.current(stream)).rows), setup.models, read)
    },

    async snapshot(stream: string, { user, context }: Partial<Reader> = {}): Promise<Snapshot> {
      requireStream(stream, 'snapshot', setup)
      requireOption(user || !setup.rules, 'With access, snapshot needs the user whom it is for.')
      const author = user && (await host.digest(user))
      const digest = setup.log && (await routes.digestOf(stream))
      const state = await streams.current(stream)
      const viewer = await viewerOf(state, { user, context })
      const receipts = author ? receiptsOf(state.ledger.pushesOf(author, 0), true) : []
      return copyJson({
        events: [...(viewer ? viewer.snapshot(receipts.length) : snapshotOf(state)), ...receipts],
        offset: (viewer ?? state).offset,
        ...(user && { user }),
        ...(digest && { stream: digest }),
      })
    },

    async revoke(user: string): Promise<void> {
      requireOption(typeof user === 'string' && user, 'revoke needs the user, as authorize names them.')
      const author = await host.digest(user)
      routes.revoke(author)
      await setup.log?.revoke(author)
    },

    async history(
      stream: string,
      collection: string,
      key: string | number,
      reader?: Partial<Reader>,
    ): Promise<HistoryEntry[]> {
      requireOption(!reader || typeof reader.user === 'string', 'history was given a reader with no user.')
      const { log } = upkeepFor('history', stream)
      const model = [...setup.models.values()].find(({ name }) => name === collection)
      requireOption(model, `history needs a collection of state, and there is none named ${collection}.`)
      const state = await streams.current(stream)
      return historyOf(log, stream, state, model, String(key), await viewerOf(state, { ...reader }))
    },

    async compact(stream: string): Promise<void> {
      const upkeep = upkeepFor('compact', stream)
      await compactExtensions(
        setup.models,
        () => streams.current(stream),
        (call) => job(stream, (commit, txid) => commit.addCall(txid, call, { context: undefined })),
      )
      await upkeep.compact(stream)
    },

    deleteStream: async (stream: string): Promise<void> => upkeepFor('deleteStream', stream).delete(stream),

    async close(): Promise<void> {
      routes.close()
      await Promise.all([upkeep?.close(), streams.close()])
    },
  }
  return Object.assign((request: Request) => routes.answer(request), methods) as SyncHandler
}
