import type { Feed } from '../collections/feed'
import type { LazyRows } from '../lazy/lazy-rows'
import { PendingImport } from '../lazy/pending-import'
import type { Tab } from '../lazy/tab'
import type { Model } from '../protocol/definition'
import { defer } from '../support/async'
import type { Report, StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import { importWithRetries } from '../support/imports'

interface ModesSetup {
  host: Host
  /** The on-demand and lazy collections. */
  models: readonly Model[]
  /** With no store, a lazy collection is an on-demand one. */
  stored: boolean
  report: Report
}

type Local = Tab & { readonly feeds: ReadonlyMap<string, Feed> }

/** Imports the code of a database's on-demand and lazy collections, which an eager app never needs, and connects it. */
export class SyncModes {
  /** Set once the code is here, if some collection leaves its rows in the store. */
  lazy: LazyRows | undefined
  /** Why the code is not here yet. */
  error: StreamDBError | undefined
  readonly #setup: ModesSetup
  readonly #local: Local
  readonly #lazyModels: readonly Model[]
  readonly #pending: PendingImport | undefined
  readonly #connected = defer()
  readonly #closing = new AbortController()

  constructor(setup: ModesSetup, local: Local) {
    this.#setup = setup
    this.#local = local
    this.#lazyModels = setup.stored ? setup.models.filter(({ lazy }) => lazy) : []
    if (this.#lazyModels.length) local.replica.lazy = this.#pending = new PendingImport(this.#lazyModels)
  }

  /** Resolves once queries can be answered, and rejects if the database closes first. */
  get connected(): Promise<void> {
    return this.#connected.promise
  }

  isLazy(model: Model): boolean {
    return this.#lazyModels.includes(model)
  }

  start(): void {
    const connecting = this.#pending ? this.#connectLazy(this.#pending) : this.#connectOnDemand()
    connecting.then(this.#connected.resolve, this.#connected.reject)
  }

  close(error: StreamDBError): void {
    this.#closing.abort(error)
    this.#pending?.close(error)
    this.lazy?.close(error)
  }

  async #connectOnDemand(): Promise<void> {
    const { createSubsets } = await this.#import('on-demand', () => import('../collections/planner'))
    this.#closing.signal.throwIfAborted()
    for (const { type } of this.#setup.models) this.#local.feeds.get(type)?.answerWith({ createSubsets })
    this.#recovered()
  }

  async #connectLazy(pending: PendingImport): Promise<void> {
    const { connectLazyRows } = await this.#import('lazy', () => import('./lazy-mode'))
    this.#closing.signal.throwIfAborted()
    const lazy = (this.lazy = connectLazyRows(this.#setup, this.#local, this.#lazyModels))
    pending.succeeded(lazy)
    this.#recovered()
  }

  #import<Module>(mode: string, load: () => Promise<Module>): Promise<Module> {
    return importWithRetries(this.#setup.host, `the code of ${mode} collections`, load, {
      signal: this.#closing.signal,
      onFailure: (error) => {
        this.error = error
        this.#pending?.failed(error)
        this.#setup.report(error)
        this.#local.publish()
      },
    })
  }

  #recovered(): void {
    if (!this.error) return
    this.error = undefined
    this.#local.publish()
  }
}
