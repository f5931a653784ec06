import { damaged } from '../oracle/format.mjs'

export const STORAGE_FAULTS = [
  'failed-read',
  'failed-commit',
  'stalled-transaction',
  'late-commit',
  'lost-commit-reply',
]
export const OPEN_FAULTS = ['failed-open', 'late-open']

const BROKEN = new Error('The storage back end failed.')
const CLOSED = new Error('The connection is closed.')
const FULL = new DOMException('The quota has been exceeded.', 'QuotaExceededError')
const never = () => new Promise(() => {})

const sizeOf = (records) => [...records.values()].reduce((sum, text) => sum + text.length, 0)

/** One device's store, with IndexedDB's manners: one transaction at a time, and no abort once it commits. */
export class Disk {
  /** Replaced by each commit, never changed. */
  records = new Map()
  quota = Infinity
  /** What would survive a power cut. */
  #flushed = this.records
  #connections = new Set()
  #queue = []
  #world
  #device

  constructor(world, device) {
    this.#world = world
    this.#device = device
  }

  get size() {
    return sizeOf(this.records)
  }

  /** The `StorageAdapter` of one tab. With `rescues`, it says, as IndexedDB's does, that notes may be left beside it. */
  adapterFor(tab, rescues) {
    const open = (_stream, onLost) => this.#open(tab, onLost)
    if (rescues) open[Symbol.for('streamdb.storesPlainText')] = true
    return { name: 'board', open, remove: () => this.#remove(tab) }
  }

  /** A deletion waits until every tab can close its connection. */
  #remove(tab) {
    // A logout's deletion follows the closing of the database.
    if (tab.dead || !((tab.closed && tab.loggedOut) || tab.act('deletes the store'))) return never()
    return new Promise((resolve) => {
      const attempt = () => {
        const isBlocked = [...this.#connections].some((connection) => connection.tab.halts)
        if (isBlocked) return this.#world.scheduler.after(50, attempt)
        this.clear()
        this.#later(tab, resolve)
      }
      this.#world.scheduler.after(this.#latency(tab), attempt)
    })
  }

  #open(tab, onLost) {
    if (!tab.act('opens the store')) return never()
    const { fault, ms = 0 } = this.#device.takeFault('open', tab) ?? {}
    return new Promise((resolve, reject) => {
      const answer = () => {
        if (fault === 'failed-open') return reject(BROKEN)
        const connection = { tab, onLost }
        tab.isUntold = false
        this.#connections.add(connection)
        resolve({
          transact: (work, options) => this.#transact(connection, work, options),
          close: () => void this.#connections.delete(connection),
        })
      }
      this.#later(tab, answer, fault === 'late-open' ? ms : 0)
    })
  }

  /** Closes every connection, as a browser does. Safari may not say so. */
  loseConnections(announce) {
    for (const transaction of [...this.#queue].reverse()) this.#rollBack(transaction, CLOSED)
    for (const { tab, onLost } of this.#connections) {
      tab.isUntold = true
      if (!announce) continue
      this.#later(tab, () => {
        tab.isUntold = false
        onLost()
      })
    }
    this.#connections.clear()
  }

  clear() {
    this.loseConnections(true)
    this.records = this.#flushed = new Map()
    this.#device.storeChecker.cleared()
  }

  damage(key) {
    this.records = new Map(this.records).set(key, damaged(this.records.get(key)))
  }

  cutPower() {
    this.loseConnections(false)
    this.records = this.#flushed
  }

  /** A dead tab's transactions roll back, unless they have begun to commit. */
  drop(tab) {
    for (const connection of this.#connections)
      if (connection.tab === tab) this.#connections.delete(connection)
    for (const transaction of [...this.#queue].reverse()) {
      if (transaction.tab === tab && !transaction.committing) this.#rollBack(transaction, CLOSED)
    }
  }

  connectionsOf(tab) {
    return [...this.#connections].filter((connection) => connection.tab === tab)
  }

  /** The transactions that this tab still waits for. */
  awaitedBy(tab) {
    return this.#queue.filter((transaction) => transaction.tab === tab && !transaction.signal.aborted)
  }

  #transact(connection, work, { durable, signal }) {
    const { tab } = connection
    if (!tab.act('begins a transaction')) return never()
    if (!this.#connections.has(connection)) {
      this.#device.noteStoreFault()
      return Promise.reject(CLOSED)
    }
    if (signal.aborted) return Promise.reject(signal.reason)
    return new Promise((resolve, reject) => {
      const transaction = { tab, work, durable, signal, resolve, reject, heardAt: tab.awakeMs }
      signal.addEventListener('abort', () => {
        if (!transaction.committing) this.#rollBack(transaction, signal.reason)
        else if (!transaction.isAnswered) tab.unansweredAt = this.#world.scheduler.now
      })
      if (this.#queue.push(transaction) === 1) this.#startNext()
    })
  }

  #startNext() {
    const [transaction] = this.#queue
    if (transaction) this.#later(transaction.tab, () => transaction.ended || this.#run(transaction))
  }

  #run(transaction) {
    const { tab } = transaction
    const { fault, ms } = this.#device.takeFault('storage', tab) ?? {}
    if (fault === 'stalled-transaction') return
    if (fault === 'failed-read') return this.#rollBack(transaction, BROKEN)
    let records = this.records
    const writable = () => (records === this.records ? (records = new Map(records)) : records)
    const keysIn = (from, to) => [...records.keys()].filter((key) => key >= from && key < to).sort()
    const answer = (value) => {
      if (transaction.ended) return Promise.reject(CLOSED)
      transaction.heardAt = tab.awakeMs
      // Most answers come at once, for speed. The rest let the tab's other work run in between.
      return tab.storage.chance(0.8)
        ? Promise.resolve(value)
        : new Promise((resolve, reject) =>
            this.#later(tab, () => (transaction.ended ? reject(CLOSED) : resolve(value))),
          )
    }
    const tx = {
      get: (key) => answer(records.get(key)),
      list: (from, to) => answer(keysIn(from, to).map((key) => [key, records.get(key)])),
      put: (key, value) => transaction.ended || writable().set(key, value),
      delete(from, to) {
        if (!transaction.ended) for (const key of to ? keysIn(from, to) : [from]) writable().delete(key)
      },
    }
    const commit = (result) => {
      if (transaction.ended) return
      if (fault === 'failed-commit') return this.#rollBack(transaction, BROKEN)
      if (this.quota < Infinity && sizeOf(records) > Math.max(this.quota, this.size)) {
        this.#world.inject('quota-exceeded', tab)
        this.#device.lostRecords = true
        return this.#rollBack(transaction, FULL)
      }
      const before = this.records
      this.records = records
      if (transaction.durable) this.#flushed = records
      this.#device.storeChecker.committed(before, records, transaction)
      this.#end(transaction)
      if (fault !== 'lost-commit-reply') this.#answer(transaction, () => transaction.resolve(result))
    }
    transaction.work(tx).then(
      (result) => {
        if (!tab.act('commits')) return
        transaction.committing = true
        transaction.heardAt = tab.awakeMs
        this.#world.scheduler.after(this.#latency(tab) + (fault === 'late-commit' ? ms : 0), () =>
          commit(result),
        )
      },
      (error) => this.#rollBack(transaction, error),
    )
  }

  #rollBack(transaction, error) {
    if (transaction.ended) return
    if (!transaction.tab.dead) this.#device.noteStoreFault()
    this.#end(transaction)
    this.#answer(transaction, () => transaction.reject(error))
  }

  #answer(transaction, settle) {
    this.#later(transaction.tab, () => {
      transaction.isAnswered = true
      settle()
    })
  }

  #end(transaction) {
    transaction.ended = true
    const index = this.#queue.indexOf(transaction)
    this.#queue.splice(index, 1)
    if (index === 0) this.#startNext()
  }

  #later(tab, run, extraMs = 0) {
    this.#world.scheduler.after(this.#latency(tab) + extraMs, run, tab)
  }

  #latency(tab) {
    return tab.storage.between(0, this.#world.config.diskMs)
  }
}
