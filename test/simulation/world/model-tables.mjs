import { edited, fold, rowId, same, valueAt } from '../oracle/truth.mjs'

const POLL_MS = 1000
/** Every network fault that is not named here loses the request. */
const LOSES_REPLY = /reply|502|body/

/** A row after one step of a logged change, by docs/wire-format.md. */
function afterStep(row, step) {
  if (!Array.isArray(step)) return step ?? undefined
  return step.reduce((before, [path, ...change]) => {
    const [held, [at, removed, inserted]] = [valueAt(before, path), change]
    const to = change.length > 1 ? held.slice(0, at).concat(inserted, held.slice(at + removed)) : change[0]
    return edited(before, { path, to })
  }, row)
}

/**
 * The tables of `sqliteLog` or `postgresLog`, for one stream, behind a connection that faults can strike. Each commit
 * also goes to the model server as an append of whole rows, which is where the oracle learns what happened.
 */
export class ModelTables {
  #head = { position: 0, tag: '00000000' }
  #horizon = 0
  #commits = []
  #rows = new Map()
  #writers = new Map()
  #watchers = new Set()
  #world

  constructor(world) {
    this.#world = world
  }

  /** It begins with the number of appends that there will be, so that an offset tells the oracle which rows it names. */
  nextTag(random) {
    return `${this.#world.backend.stream.appends.length + 1}`.padStart(4, '0') + random.between(1000, 9999)
  }

  logFor(instance) {
    const query =
      (name, work) =>
      (_stream, ...args) =>
        this.#query(instance, name, () => work(...args))
    const noListener = () => () => {}
    return {
      load: query('load', () => this.#load()),
      read: query('read', (from, most) => this.#read(from, most)),
      tagAt: query('read', (at) => this.#commits.find(({ parent }) => parent.position === at)?.parent.tag),
      append: query('commit', (commit) => this.#append(commit)),
      compact: query('compact', (position) => this.#compact(position, this.nextTag(instance.random))),
      // It only saves room.
      forget: async () => {},
      lock: async () => undefined,
      watch: (_stream, wake) => this.#watch(instance, wake),
      onRevoke: noListener,
      subscribe: noListener,
    }
  }

  /** Drops the older half of the history, as `retainMs` would. */
  prune() {
    const end = this.#commits[this.#commits.length >> 1]?.parent.position ?? 0
    this.#dropHistory(end, Math.max(end, this.#horizon))
  }

  #query(instance, name, work) {
    const { scheduler, config } = this.#world
    const latency = () => instance.network.between(1, config.latencyMs)
    const suits = ({ on }) => !on || (on === 'write') === (name === 'commit')
    return new Promise((resolve, reject) => {
      if (!instance.act(`queries ${name}`)) return
      const { fault = '', ms = 0 } = instance.device.takeFault('network', instance, suits) ?? {}
      const later = (settle, value) => scheduler.after(latency(), () => settle(value), instance)
      const fail = () => later(reject, new Error('The connection to the database broke.'))
      if (fault && !LOSES_REPLY.test(fault)) {
        // The statement may still be on its way when its connection breaks.
        if (fault === 'late-request') scheduler.after(ms, work)
        return fail()
      }
      scheduler.after(latency(), () => {
        const result = structuredClone(work())
        return fault ? fail() : later(resolve, result)
      })
    })
  }

  #load() {
    const writers = [...this.#writers.values()].sort((a, b) => a.position - b.position)
    return { head: this.#head, horizon: this.#horizon, rows: [...this.#rows.values()], writers }
  }

  #read(from, most) {
    return {
      head: this.#head,
      commits: this.#commits.filter(({ parent }) => parent.position >= from).slice(0, most),
      writers: this.#load().writers.filter(({ position }) => position >= from),
    }
  }

  #append({ rows, writers, effects: _, ...commit }) {
    const world = this.#world
    if (!same(commit.parent, this.#head)) return false
    this.#commits.push(commit)
    for (const row of rows) this.#rows.set(rowId(row), row)
    for (const each of writers) this.#writers.set(`${each.author} ${each.writer}`, each)
    const pushes = writers.map(({ record }) => JSON.parse(record))
    const events = [...this.#eventsOf(commit), { type: 'streamdb:commit', value: { pushes }, headers: {} }]
    world.commits.accepted({ events, origin: 0 })
    this.#moveTo(commit.head, events)
    const wrong = [...new Set([...this.#rows.keys(), ...world.truth.latest.keys()])].find(
      (id) =>
        !same(JSON.parse(this.#rows.get(id)?.value ?? 'false'), world.truth.latest.get(id)?.value ?? false),
    )
    if (wrong) world.fail('handler', `The table of rows has ${wrong} otherwise than the commits leave it`)
    return true
  }

  #eventsOf({ writes }) {
    const rows = new Map(this.#world.truth.latest)
    return JSON.parse(writes).flatMap(({ txid, changes }) => {
      const events = changes.map(([type, key, redo]) => {
        const value = afterStep(rows.get(rowId({ type, key }))?.value, redo)
        const event = { type, key, value, headers: { txid, operation: value ? 'upsert' : 'delete' } }
        fold(rows, event)
        return event
      })
      return events.length ? events : { type: 'streamdb:empty', headers: { txid } }
    })
  }

  #compact(position, tag) {
    const head = { position: this.#head.position + 1, tag }
    this.#dropHistory(position, head.position)
    this.#moveTo(head, [])
  }

  #dropHistory(end, horizon) {
    this.#horizon = horizon
    this.#commits = this.#commits.filter(({ parent }) => parent.position >= end)
    for (const [id, { value, seq }] of this.#rows) if (!value && seq < horizon) this.#rows.delete(id)
  }

  #moveTo(head, events) {
    this.#head = head
    this.#world.backend.stream.append(events)
    for (const notify of this.#watchers) notify(head.tag)
  }

  /** A notice may be lost, so there is a slow poll behind it. */
  #watch(instance, wake) {
    const { scheduler, config } = this.#world
    const { network } = instance
    const notify = (tag) =>
      network.chance(0.9) && scheduler.after(network.between(1, config.latencyMs), () => wake(tag), instance)
    const poll = () => {
      timer = scheduler.after(POLL_MS, poll, instance)
      wake(this.#head.tag)
    }
    let timer = scheduler.after(POLL_MS, poll, instance)
    this.#watchers.add(notify)
    return () => {
      timer.cancelled = true
      this.#watchers.delete(notify)
    }
  }
}
