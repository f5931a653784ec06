import type { StateOptions } from '../protocol/definition'
import { copyJson, toJson } from '../protocol/json'
import type { ContextOf, Mutators } from '../protocol/mutators'
import { serverHost } from './host'
import type { ServerHost } from './host'
import { Routes } from './routes'
import { requireStreamUrl, toSetup } from './setup'
import { snapshotOf } from './snapshot'
import type { Snapshot } from './snapshot'
import { Streams } from './streams'
import { jobTask } from './tasks'
import type { SyncHandler, SyncHandlerOptions } from './types'

/**
 * Creates the server half of an app: a function from `Request` to `Response` that authorises reads, checks
 * and applies writes, and serves snapshots. It keeps nothing that the stream cannot give back, so any
 * number of instances may run at once. Creating it does no I/O.
 *
 * @example
 * const handle = createSyncHandler({
 *   state,
 *   mutators,
 *   async authorize(request) {
 *     const user = await signedInUser(request)
 *     if (user) return { stream: `${STREAMS}/todos`, user, context: { user } }
 *   },
 * })
 * export { handle as GET, handle as POST }
 */
export function createSyncHandler<
  State extends StateOptions,
  M extends Mutators = Record<never, never>,
  Context extends ContextOf<M> = ContextOf<M>,
>(options: SyncHandlerOptions<State, M, Context>): SyncHandler<M> {
  return openHandler(options as unknown as SyncHandlerOptions, serverHost()) as unknown as SyncHandler<M>
}

export function openHandler(options: SyncHandlerOptions, host: ServerHost): SyncHandler {
  const setup = toSetup(options, host)
  const streams = new Streams(setup)
  const routes = new Routes(setup, streams)

  async function mutate(stream: string, name: string, args: unknown, context?: unknown) {
    requireStreamUrl(stream, 'mutate')
    const txid = host.id()
    const write = { id: txid, name, args: args === undefined ? args : toJson(args, ['args']) }
    const offset = await streams.use(stream, ({ replica: { awaited }, committer }) => {
      awaited.set(txid, false)
      const task = jobTask(write, context, () => !!awaited.get(txid))
      return committer.commit(task).finally(() => awaited.delete(txid))
    })
    return { txid, offset }
  }

  async function snapshot(stream: string, { user }: { user?: string } = {}): Promise<Snapshot> {
    requireStreamUrl(stream, 'snapshot')
    const author = user && (await host.digest(user))
    return copyJson(await streams.atTail(stream, (reading) => snapshotOf(reading, author)))
  }

  function close(): Promise<void> {
    routes.close()
    return streams.close()
  }

  return Object.assign((request: Request) => routes.answer(request), { mutate, snapshot, close })
}
