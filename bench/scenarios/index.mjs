import { serverCold, serverEcho, serverWrites } from '../server/scenarios.mjs'
import { churn, cold } from './cold.mjs'
import { lazy, lazyMillion } from './lazy.mjs'
import { lazyDexie, lazyReplicache, lazySqlite } from './lazy-peers.mjs'
import { live } from './live.mjs'
import { release, releaseWrites } from './release.mjs'
import { flat } from './scale.mjs'
import { searching } from './searching.mjs'
import { bytes, heap } from './size.mjs'
import { store } from './store.mjs'
import { tasks } from './tasks.mjs'
import { lazyThroughput, throughput } from './throughput.mjs'
import { onDemand, warm } from './warm.mjs'
import { drain, write } from './writes.mjs'

/**
 * A scenario takes the row count and gives its `measurements`, and `rows`, which turns their
 * figures into rows of the table.
 */
export const scenarios = {
  cold,
  churn,
  warm,
  'on-demand': onDemand,
  store,
  write,
  drain,
  searching,
  live,
  throughput,
  tasks,
  'server-writes': serverWrites,
  'server-echo': serverEcho,
  'server-cold': serverCold,
  heap,
  bytes,
  flat,
  lazy,
  'lazy-dexie': lazyDexie,
  'lazy-replicache': lazyReplicache,
  'lazy-sqlite': lazySqlite,
  'lazy-million': lazyMillion,
  'lazy-throughput': lazyThroughput,
  release,
  'release-writes': releaseWrites,
}
