import { mutatorsFor, stateFor } from '../app/definitions.mjs'
import { QuickAbortController } from './abort.mjs'
import { Device } from './device.mjs'
import { ModelTables } from './model-tables.mjs'
import { streamFetch } from './network.mjs'
import { Tab } from './tab.mjs'

const STREAM = 'https://streams.test/board'
const RESTART_MS = 300
const BAD_GATEWAY = { status: 502, headers: {}, body: '' }

/** As much of a `Request` as a handler reads. The real one is slow to make. */
function toRequest({ url, headers, body, kind }, signal) {
  const chunks = [Buffer.from(body ?? '')]
  const read = async () => ({ done: !chunks.length, value: chunks.pop() })
  return {
    url,
    method: body ? 'POST' : kind === 'head' ? 'HEAD' : 'GET',
    headers: { get: (name) => headers[name.toLowerCase()] ?? null },
    body: { getReader: () => ({ read }) },
    signal,
  }
}

/** Instances of the real `streamdb/server` handler behind a load balancer. Each is a process that faults can strike. */
export class Handlers {
  /** The machine that they run on, with its network and its store. */
  machine
  /** Unset where they keep the stream on the stream server. */
  tables
  #world

  constructor(world) {
    this.#world = world
    this.machine = new Device(world, 'S')
    this.tables = world.config.tables ? new ModelTables(world) : undefined
    // Its checkpoints have a format of their own. What it appends after a restart shows whether they were right.
    this.machine.storeChecker = { committed() {}, cleared() {}, rolledBack() {} }
  }

  /** Passes a device's request to some instance. */
  async handle(request, out) {
    const instance = this.#pick(request.tab.network)
    if (!instance) return out.reply(BAD_GATEWAY)
    const leaving = new QuickAbortController()
    if (request.kind !== 'push') out.stop = () => leaving.abort()
    let onDeath = () => out.reply(BAD_GATEWAY)
    const waiting = () => onDeath()
    instance.waiting.add(waiting)
    const response = await instance.handle(toRequest(request, leaving.signal))
    const reply = { status: response.status, headers: Object.fromEntries(response.headers) }
    if (reply.headers['content-type'] !== 'text/event-stream') {
      const body = await response.text().catch(() => '')
      if (instance.waiting.delete(waiting))
        out.reply(this.#world.backend.describe(request, { ...reply, body }))
      return
    }
    if (!instance.waiting.has(waiting)) return
    out.reply(reply)
    onDeath = () => out.end()
    const reader = response.body.getReader()
    for (let piece; (piece = await reader.read().catch(() => ({}))).value && instance.waiting.has(waiting);) {
      const [data, control = ''] = Buffer.from(piece.value)
        .toString()
        .split(/(?=^event: control)/m)
      out.events(data.startsWith('event: data') ? { data, control } : { data: '', control: data })
    }
    if (instance.waiting.delete(waiting)) out.end()
  }

  /** A job calls the mutator. It may fail, but must not be applied twice. */
  runJob(args) {
    const instance = this.#pick(this.#world.random)
    instance?.handle.mutate(STREAM, 'grant', args, { isServer: true }).catch(() => {})
  }

  compact() {
    this.#pick(this.#world.random)
      ?.handle.compact(STREAM)
      .catch(() => {})
  }

  kill(place, afterCalls) {
    const instance = this.machine.tabs[place % this.#world.config.server]
    if (instance) instance.fuse = afterCalls
  }

  start(place) {
    const world = this.#world
    const { config, library, timeouts, scheduler } = world
    const instance = (this.machine.tabs[place] = new Tab(world, this.machine, place))
    const onStreamServer = {
      upstream: { fetch: streamFetch(world, instance) },
      storage: place ? undefined : this.machine.disk.adapterFor(instance),
    }
    const options = {
      state: stateFor({ ...config, lazy: false }),
      mutators: mutatorsFor(library),
      allow: () => true,
      authorize: ({ headers }) => ({
        stream: STREAM,
        user: headers.get('user'),
        context: { isServer: true },
      }),
      ...(this.tables ? { log: this.tables.logFor(instance) } : onStreamServer),
      limits: { waitMs: timeouts.sendMs, idleMs: timeouts.idleMs, liveMs: timeouts.idleMs * 0.8 },
      onError: ({ code, message }) => world.log?.(instance, `reports ${code}`, message),
    }
    const host = {
      ...instance.host,
      inBackground: instance.host.after,
      digest: async (text) => `#${text}`,
      tag: () =>
        this.tables?.nextTag(instance.random) ?? String(instance.random.between(10_000_000, 99_999_999)),
    }
    instance.waiting = new Set()
    instance.handle = library.openHandler(options, host)
    instance.onDeath = () => {
      world.inject('killed-handler', instance)
      for (const tell of instance.waiting) tell()
      instance.waiting.clear()
      scheduler.after(RESTART_MS, () => this.start(place))
    }
  }

  #pick(random) {
    return random.pick(this.machine.liveTabs)
  }
}
