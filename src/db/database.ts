import type { DurableStream } from '@durable-streams/client'
import { createActions } from '../collections/actions'
import type { ActionDefinitions } from '../collections/actions'
import { collectionIds } from '../collections/ids'
import { routeMutations } from '../collections/mutations'
import { currentHost } from '../page/host'
import { toModels } from '../protocol/definition'
import type { StateOptions } from '../protocol/definition'
import { extensionsOf } from '../protocol/extension'
import { copyJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { checkMutators } from '../protocol/mutators'
import type { Mutators } from '../protocol/mutators'
import { nameOf } from '../storage/adapter'
import { abortable } from '../support/async'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import type { Host } from '../support/host'
import { getOrAdd } from '../support/maps'
import { announceSwitch } from '../tabs/logout'
import type { SyncKind } from '../transport/sync-requests'
import { Endpoint } from '../transport/endpoint'
import { createStreamHandle } from '../transport/stream-handle'
import type { Context } from './context'
import { EvictionGuard } from './eviction'
import { Identity } from './identity'
import { InitialSnapshot } from './initial-snapshot'
import { INTERNALS } from './internals'
import type { Internals } from './internals'
import { Lifecycle } from './lifecycle'
import { LocalState } from './local-state'
import { checkOptions } from './options'
import { createReporter } from './reporter'
import { Session } from './session'
import { StatusStore } from './status'
import type { AnyStreamDB, CreateStreamDBOptions, NoMutators, StreamDB, StreamDBWithActions } from './types'
import { Writer } from './writer'

type Database<State extends StateOptions, Actions extends ActionDefinitions, M extends Mutators> =
  Actions extends Record<string, never> ? StreamDB<State, M> : StreamDBWithActions<State, Actions, M>

/**
 * Creates a database that follows one stream. This does no I/O: the database starts on the first
 * subscriber, write, or call that waits for the stream.
 * @example
 * const db = createStreamDB({
 *   streamOptions: { url: '/v1/stream/todos' },
 *   state,
 *   storage: indexedDBStorage('todos'),
 * })
 */
export function createStreamDB<
  State extends StateOptions,
  Actions extends ActionDefinitions = Record<string, never>,
  M extends Mutators = NoMutators,
>(options: CreateStreamDBOptions<State, Actions, M>): Database<State, Actions, M> {
  return openDatabase(options, currentHost())
}

export function openDatabase<
  State extends StateOptions,
  Actions extends ActionDefinitions,
  M extends Mutators,
>(
  settings: CreateStreamDBOptions<State, Actions, M>,
  host: Host,
  onStart?: () => void,
): Database<State, Actions, M> {
  const { streamOptions, storage: adapter, mutators = {} } = settings
  const timeouts = checkOptions(settings)
  const models = toModels(settings.state)
  checkMutators(mutators)
  let handle = settings.stream as DurableStream | undefined
  const endpoint = new Endpoint(streamOptions, handle, host.baseUrl)
  const remote = { host, endpoint, timeouts }
  const snapshot = new InitialSnapshot(host, settings, endpoint.identity)
  const identity = new Identity(remote, settings.user ?? snapshot.user, {
    mayAsk: () => !!settings.server && !session.isPaused,
    named: () => session.persistence?.userNamed(),
    changed: (user, error) => life.userChanged(user, error),
    denied: () => void session.denied(),
  })
  if (settings.server) endpoint.user = identity
  const user = settings.server || identity.id ? identity : undefined
  const storage = adapter && { host, adapter, stream: endpoint.identity, storageMs: timeouts.storageMs, user }
  const tell = createReporter(host, settings.onError)
  const report: Report = (error) => {
    local.recent.noteError(error)
    tell(error)
  }
  const start = (): void => life.start()

  const local: LocalState = new LocalState({
    host,
    models,
    stored: !!adapter,
    collectionId: collectionIds(endpoint.identity),
    report,
    onUse: start,
    onPublished(writeIds) {
      session.published(writeIds.size > 0)
    },
  })
  const { evaluator } = local.view
  evaluator.mutators = mutators
  evaluator.context = settings.context
  const eviction = new EvictionGuard(host, settings, () => status.refresh())
  const context: Context = { host, remote, settings, identity, models, local, storage, report }
  const session: Session = new Session(context, {
    isLoggedOut: () => !!life.logout?.check(),
    loggedOut: (remade) => void life.forget(remade ? 'keep-expected' : undefined),
    userSwitched: () => storage && announceSwitch(host, nameOf(storage)),
    statusChanged() {
      const { current, error } = session.connection
      if (current.upToDate) snapshot.signedIn(identity.id)
      eviction.watch(local.outbox, !!error || current.connection === 'paused')
      status.refresh()
    },
  })
  const life: Lifecycle = new Lifecycle(context, session, snapshot, () => {
    evaluator.openedAt = host.now()
    local.modes?.start()
    for (const extension of extensionsOf(models)) extension.start(db, writer.queueCall)
    onStart?.()
  })
  const writer = new Writer(context, {
    debouncer: session.debouncer,
    isStored: (id) => session.persistence?.writes.holds(id) ?? true,
    startOrThrow: () => life.startOrThrow(),
    wrote: () => session.wrote(),
    hurry: () => session.hurry(),
  })
  const status: StatusStore = new StatusStore(() => {
    const { persistence } = session
    const current = session.connection.current
    return {
      connection: current.connection,
      transport: current.transport === 'turns' ? undefined : current.transport,
      takingTurns: current.transport === 'turns' || undefined,
      ready: local.ready,
      upToDate: current.upToDate,
      persistent: !!persistence && !persistence.error,
      storagePersisted: eviction.isGranted,
      pendingWrites: life.forgotten ? 0 : local.pendingWrites,
      progress: current.progress,
      lastSyncedAt: local.replica.mark.syncedAt,
      // Rows that cannot be read hold queries up, which a lost connection does not.
      error:
        life.error ??
        local.modes?.error ??
        local.replica.lazy?.error ??
        session.connection.error ??
        persistence?.error,
      canUndo: session.phase !== 'closed' && writer.can('undo'),
      canRedo: session.phase !== 'closed' && writer.can('redo'),
    }
  }, report)

  snapshot.show(context)

  /** A query that follows a wait for the stream is answered at once, so the wait includes the code that answers it. */
  const queriesWork = (signal?: AbortSignal): Promise<void> => abortable(local.modes?.connected, signal)

  const request =
    (kind: SyncKind) =>
    async ({ signal }: { signal?: AbortSignal } = {}): Promise<void> => {
      life.startOrThrow()
      signal?.throwIfAborted()
      if (kind !== 'preload' || !local.ready) await session.requests.ask(kind, signal)
      if (local.modes) await queriesWork(signal)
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
  Object.assign(local.outboxFeed.collection.utils, {
    retry: (id: string) => writer.retry(id),
    discard: (id: string) => writer.discard(id),
  })

  // As a collection does, `inspect` gives one shallow copy of each shown row.
  const copies = new WeakMap<Fields, Fields>()
  const inspected = (row: Fields): Fields => getOrAdd(copies, row, () => ({ ...row }))

  const methods: AnyStreamDB = {
    get stream() {
      return (handle ??= createStreamHandle(host, endpoint.handleOptions, report))
    },
    get offset() {
      return local.replica.mark.offset
    },
    get status() {
      return status.current
    },
    get outbox() {
      return local.showOutbox() as unknown as AnyStreamDB['outbox']
    },
    utils: {
      async awaitTxId(txid, timeoutMs = 5000) {
        life.startOrThrow()
        const deadline = new AbortController()
        const error = (): Error => new StreamDBError('timeout', `Timeout waiting for txid: ${txid}`)
        const cancel = host.after(timeoutMs, () => deadline.abort(error()))
        const { signal } = deadline
        await Promise.all([session.awaitTxId(String(txid), signal), queriesWork(signal)]).finally(cancel)
      },
    },
    subscribeStatus(listener) {
      const undo = status.subscribe(listener)
      start()
      return undo
    },
    preload: request('preload'),
    sync: request('sync'),
    resync: request('resync'),
    async flush({ signal } = {}) {
      life.startOrThrow()
      await session.flush(signal)
    },
    pause: () => session.setPaused(true),
    resume: () => session.setPaused(false),
    undo: () => writer.reverse('undo'),
    redo: () => writer.reverse('redo'),
    inspect: () => ({
      leader: session.role === 'lead',
      storedBytes: session.persistence?.bytes ?? 0,
      events: life.forgotten ? [] : copyJson(local.recent.events),
      skipped: [...local.recent.skipped],
      collections: Object.fromEntries(models.map((model) => [model.name, local.describe(model)])),
      rows(collection) {
        const rows: Fields[] = []
        const model = !life.forgotten && models.find(({ name }) => name === collection)
        if (model) local.view.forEachRow(model, (row) => rows.push(inspected(row)))
        return rows
      },
    }),
    close: () => life.close(true) as ReturnType<AnyStreamDB['close']>,
    destroy: ({ force } = {}) => life.destroy(force),
  }
  const db = Object.assign(methods, {
    collections: Object.fromEntries(collections),
    [INTERNALS]: (): Internals => ({
      ...context,
      isPaused: () => session.isPaused,
      pauseListeners: session.pauseListeners,
      isForgotten: () => life.forgotten,
    }),
    write: writer.write.bind(writer),
    mutate: Object.fromEntries(
      Object.keys(mutators).map((name) => [name, (args: unknown) => writer.mutate(name, args)]),
    ),
  }) as unknown as StreamDB<State, M>
  const actions = settings.actions?.({ db, stream: db.stream })
  return Object.assign(db, actions && { actions: createActions(actions) }) as Database<State, Actions, M>
}
