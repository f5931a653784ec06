import { DurableStream } from '@durable-streams/client'
import { createActions } from '../collections/actions'
import type { ActionDefinitions } from '../collections/actions'
import { collectionIds } from '../collections/ids'
import { routeMutations } from '../collections/mutations'
import { currentHost } from '../page/host'
import { toModels } from '../protocol/definition'
import type { StreamStateDefinition } from '../protocol/definition'
import type { Fields } from '../protocol/json'
import { storeName } from '../storage/adapter'
import { measureStore, refuseIfUnsent, removeStore } from '../storage/upkeep'
import { ignore, onAbort } from '../support/async'
import { closedError } from '../support/errors'
import type { Report, StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import { announceLogout, onLogout } from '../tabs/logout'
import type { DemandKind } from '../transport/demands'
import { Endpoint } from '../transport/endpoint'
import { LocalState } from './local-state'
import { checkOptions } from './options'
import { Recent } from './recent'
import { createReporter } from './reporter'
import { Session } from './session'
import { StatusStore } from './status'
import type { CreateStreamDBOptions, StreamDB, StreamDBMethods, StreamDBWithActions } from './types'
import { Writer } from './writer'

type Database<State extends StreamStateDefinition, Actions extends ActionDefinitions> =
  Actions extends Record<string, never> ? StreamDB<State> : StreamDBWithActions<State, Actions>

/**
 * Creates a database that follows one stream. This does no I/O: the database starts on the first
 * `preload`, `sync`, `awaitTxId`, subscriber or write.
 */
export function createStreamDB<
  State extends StreamStateDefinition,
  Actions extends ActionDefinitions = Record<string, never>,
>(options: CreateStreamDBOptions<State, Actions>): Database<State, Actions> {
  return openDatabase(options, currentHost())
}

export function openDatabase<State extends StreamStateDefinition, Actions extends ActionDefinitions>(
  settings: CreateStreamDBOptions<State, Actions>,
  host: Host,
  onStart?: () => void,
): Database<State, Actions> {
  const { streamOptions, storage: adapter } = settings
  const timeouts = checkOptions(settings)
  const models = toModels(settings.state)
  const endpoint = new Endpoint(streamOptions, settings.stream, host.baseUrl)
  const store = adapter && { clock: host, adapter, stream: endpoint.identity, storageMs: timeouts.storageMs }
  const channel = adapter && storeName(adapter.name, endpoint.identity)
  const recent = new Recent()
  const tell = createReporter(host, settings.onError)
  const report: Report = (error) => {
    recent.noteError(error)
    tell(error)
  }

  const local: LocalState = new LocalState({
    models,
    stored: !!adapter,
    collectionId: collectionIds(endpoint.identity),
    report,
    onUse: start,
    onPublished(writeIds) {
      session.published(writeIds.size > 0)
    },
  })
  const session: Session = new Session({
    wire: { host, endpoint, timeouts },
    ...{ settings, models, local, report },
    onDelta: (delta) => recent.noteDelta(delta),
    onLoaded: () => writer.storeLoaded(),
    onStatus: () => status.refresh(),
  })
  const writer: Writer = new Writer({
    ...{ host, local, models },
    viaApi: !!settings.send,
    start: startOrThrow,
    onNewWrite: () => session.newWrite(),
  })
  const status: StatusStore = new StatusStore(() => {
    const { persistence } = session
    const link = session.link.current
    return {
      connection: link.connection,
      transport: link.transport,
      ready: local.ready,
      upToDate: link.upToDate,
      persistent: !!persistence && !persistence.error,
      pendingWrites: forgotten ? 0 : local.view.pending.size,
      progress: link.progress,
      lastSyncedAt: local.replica.mark.syncedAt,
      error: session.link.error ?? persistence?.error,
      canUndo: session.phase !== 'closed' && writer.history.can('undo'),
      canRedo: session.phase !== 'closed' && writer.history.can('redo'),
    }
  }, report)

  let undos: (() => void)[] = []
  let closing: Promise<void> | undefined
  let forgotten = false
  let handle = settings.stream

  function start(): void {
    if (session.phase !== 'new') return
    onStart?.()
    if (channel) undos.push(onLogout(host, channel, () => void forget()))
    undos.push(onAbort(streamOptions?.signal, () => void close(true)))
    if (!closing) session.start()
  }

  function startOrThrow(): void {
    start()
    if (session.phase === 'closed') throw closedError()
  }

  function close(save: boolean): Promise<void> {
    if (session.phase !== 'closed') {
      closing = session.close(save).finally(() => {
        for (const undo of undos) undo()
        undos = []
      })
    }
    return closing ?? Promise.resolve()
  }

  async function countUnsent(): Promise<number> {
    const { persistence, phase } = session
    await (phase === 'running' ? persistence?.sync() : closing)
    const inMemory = (): number => (phase === 'running' || !store ? local.outbox.size : 0)
    if (!store || (phase === 'running' && persistence?.loaded && !persistence.error)) return inMemory()
    const stored = await measureStore(store).catch((error: StreamDBError) => {
      // A newer release's writes cannot be counted. Any other failure must not block a logout.
      if (error.code === 'storage-newer') throw error
    })
    return Math.max(inMemory(), stored?.unsentWrites ?? 0)
  }

  /** Closes without saving, and takes the rows off the screen. */
  async function forget(): Promise<void> {
    forgotten = true
    const closed = close(false)
    void session.persistence?.close(false)
    local.eachFeed((feed) => feed.clear())
    await closed
  }

  const demand =
    (kind: DemandKind) =>
    async ({ signal }: { signal?: AbortSignal } = {}): Promise<void> => {
      startOrThrow()
      signal?.throwIfAborted()
      if (kind !== 'preload' || !local.ready) await session.demand(kind, signal)
    }

  const collections = models.flatMap((model) => {
    const feed = local.feeds.get(model.type)
    if (feed)
      routeMutations(feed, model, {
        view: local.view,
        start,
        nextSeq: () => local.outbox.takeOrder(host.now()),
        write: (fill) => writer.commit(fill),
        discard: (id) => writer.discard(id),
      })
    return feed ? [[model.name, feed.collection] as const] : []
  })
  const outbox = local.outboxFeed.collection
  Object.assign(outbox.utils, {
    retry(id: string) {
      const write = writer.retry(id)
      session.hurry()
      return write
    },
    discard: (id: string) => writer.discard(id),
  })

  const methods: StreamDBMethods = {
    get stream() {
      return (handle ??= new DurableStream(endpoint.handleOptions))
    },
    get offset() {
      return local.replica.mark.offset
    },
    get status() {
      return status.current
    },
    outbox: outbox as unknown as StreamDBMethods['outbox'],
    utils: {
      async awaitTxId(txid, timeoutMs = 5000) {
        startOrThrow()
        await session.awaitTxId(String(txid), timeoutMs)
      },
    },
    subscribeStatus(listener) {
      const undo = status.subscribe(listener)
      start()
      return undo
    },
    preload: demand('preload'),
    sync: demand('sync'),
    resync: demand('resync'),
    pause: () => session.setPaused(true),
    resume: () => session.setPaused(false),
    undo: () => writer.reverse('undo'),
    redo: () => writer.reverse('redo'),
    inspect: () => ({
      leader: session.role === 'lead',
      storedBytes: session.persistence?.bytes ?? 0,
      events: recent.events,
      skipped: recent.skipped,
      rows(collection) {
        const rows: Fields[] = []
        const model = !forgotten && models.find(({ name }) => name === collection)
        if (model) local.view.forEachRow(model, (row) => rows.push(row))
        return rows
      },
    }),
    close: () => close(true) as ReturnType<StreamDBMethods['close']>,
    async destroy({ force } = {}) {
      if (!force) refuseIfUnsent(await countUnsent())
      const closed = forget()
      if (channel) announceLogout(host, channel)
      await closed.catch(ignore)
      if (store) await removeStore(store)
    },
  }
  const db = Object.assign(methods, {
    collections: Object.fromEntries(collections),
    write: writer.write.bind(writer),
  }) as unknown as StreamDB<State>
  const actions = settings.actions?.({ db, stream: db.stream })
  return Object.assign(db, actions && { actions: createActions(actions) }) as Database<State, Actions>
}
