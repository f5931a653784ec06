// Checks that this TanStack DB has the internals that we use, and makes the changes that are not per collection.
import { createCollection, createTransaction, liveQueryCollectionOptions } from '@tanstack/db'
import { isDevelopment } from '../../support/advise'
import { ignore } from '../../support/async'
import { StreamDBError } from '../../support/errors'
import { isOurId } from '../ids'
import { startThroughErrors } from './errors'
import { mendIfJoin } from './joins'
import type { Graph } from './joins'
import { noteOperator, whileStarting } from './late-rows'
import { rootSourcesOf, runnerOf } from './live-queries'
import type { QueryRunner } from './live-queries'
import type { RowCollection } from './types'

declare const process: { env: { NODE_ENV?: string } }

const PROBE = 'streamdb:probe'
const SUPPORTED_VERSIONS = '0.14, 0.15 and 1.0 (from 1.0.0-rc.1.5)'

/** Of each line, one must be there. */
const NEEDED = [
  'collection._deferPublication',
  'collection._onFirstSubscriberOrPreload',
  'collection._lifecycle.validateCollectionUsable',
  'collection._lifecycle.markError or collection._lifecycle.beginReload',
  'collection._state.acceptedSyncedEntries',
  'collection._state.get',
  'collection._state.hasPersistingTransaction',
  'collection._state.pendingSyncedTransactions',
  'collection._state.transactions',
  'collection._state.syncedData.restoreOrder',
  'collection._state.indexes.updateIndexes',
  'collection._state.changes.emitEvents',
  'collection._state.changes.activeSubscribersCount',
  'collection._state.changes.stateRevision',
  'transaction.applyMutations',
  'transaction.setState',
  'transaction.when',
  'query.getConfig',
  'query.getSourceCollections',
  'query.trackOrderedLoadPromise',
  'query.trackSubsetLoadPromise',
  'graph.addOperator',
]

let isInstalled = false

/** The first call looks at a collection and a query that are never started. */
export function requireInternals(): void {
  if (isInstalled) return
  const id = PROBE
  const collection = createCollection({ id, getKey: () => '', sync: { sync: ignore } }) as RowCollection
  const probe = liveQueryCollectionOptions({ id, query: (q) => q.from({ collection }) })
  const query = runnerOf({ config: probe })
  const graph: unknown = Object.values(query ?? {}).find((part) => 'addOperator' in Object(part))
  if (isDevelopment() && process.env.NODE_ENV !== 'production') checkMembers({ collection, query, graph })
  watchGraphs(Object.getPrototypeOf(graph) as Graph)
  watchQueries(Object.getPrototypeOf(query) as QueryRunner)
  isInstalled = true
}

/** Only an app that has overridden the version that we ask for can fail this, and it does so at its first run. */
function checkMembers(probes: object): void {
  const transaction = createTransaction({ id: PROBE, autoCommit: false, mutationFn: () => Promise.resolve() })
  const parts = { ...probes, transaction }
  const missing = NEEDED.filter((line) =>
    line.split(' or ').every((path) => memberAt(parts, path) === undefined),
  )
  if (missing.length) {
    const message =
      `StreamDB works with @tanstack/db ${SUPPORTED_VERSIONS}, and the installed version lacks ` +
      `${missing.join(', ')}. Install one of those versions; \`npm ls @tanstack/db\` shows which you have.`
    throw new StreamDBError('unsupported-tanstack-db', message)
  }
  transaction.setState('completed')
}

const memberAt = (root: unknown, path: string): unknown =>
  path.split('.').reduce((owner, name) => (owner as Record<string, unknown> | undefined)?.[name], root)

function watchGraphs(graphs: Graph): void {
  const addOperator = Reflect.get(graphs, 'addOperator')
  graphs.addOperator = function (operator) {
    mendIfJoin(operator)
    noteOperator(operator)
    addOperator.call(this, operator)
  }
}

function watchQueries(runners: QueryRunner): void {
  const getConfig = Reflect.get(runners, 'getConfig')
  runners.getConfig = function () {
    const config = getConfig.call(this)
    const ours = this.getSourceCollections().filter((source) =>
      rootSourcesOf(source).some(({ id }) => isOurId(id)),
    )
    const { sync } = config.sync
    config.sync.sync = (api) =>
      whileStarting(this, () => startThroughErrors(api.collection as RowCollection, ours, () => sync(api)))
    return config
  }
}
