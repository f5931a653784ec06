import { mutatorsFor, stateFor } from '../app/definitions.mjs'
import { Device } from './device.mjs'
import { streamFetch } from './network.mjs'
import { Tab } from './tab.mjs'

const STREAM = 'https://streams.test/board'
const RESTART_MS = 300
const BAD_GATEWAY = { status: 502, headers: {}, body: '' }

/** As much of a `Request` as a handler reads. The real one is slow to make. */
function toRequest({ url, headers, body }) {
  const chunks = [Buffer.from(body ?? '')]
  const read = async () => ({ done: !chunks.length, value: chunks.pop() })
  return {
    url,
    method: body ? 'POST' : 'GET',
    headers: { get: (name) => headers[name.toLowerCase()] ?? null },
    body: { getReader: () => ({ read }) },
    signal: { aborted: false },
  }
}

/** Instances of the real `streamdb/server` handler behind a load balancer. Each is a process that faults can strike. */
export class Handlers {
  /** The machine that they run on, with its network and its store. */
  machine
  #world

  constructor(world) {
    this.#world = world
    this.machine = new Device(world, 'S')
    // Its checkpoints have a format of their own. What it appends after a restart shows whether they were right.
    this.machine.storeChecker = { committed() {}, cleared() {}, rolledBack() {} }
  }

  /** Passes a push, or a request for a snapshot, to some instance. */
  async handle(request, out) {
    const instance = this.#pick(request.tab.network)
    if (!instance) return out.reply(BAD_GATEWAY)
    instance.waiting.add(out)
    const response = await instance.handle(toRequest(request))
    const reply = {
      status: response.status,
      headers: Object.fromEntries(response.headers),
      body: await response.text(),
    }
    if (instance.waiting.delete(out)) out.reply(this.#world.backend.describe(request, reply))
  }

  /** Gives a read of the stream the form in which a handler passes it on: with only this user's receipts. */
  filterRead(user, out) {
    const filter = (text) => JSON.stringify(this.#world.library.messagesFor(`#${user}`, JSON.parse(text)))
    return {
      reply: (reply) =>
        out.reply(reply.status === 200 && reply.body ? { ...reply, body: filter(reply.body) } : reply),
      events: ({ data, control }) => out.events({ data: data.replace(/(?<=^data:).*/gm, filter), control }),
      end: () => out.end(),
      get stop() {
        return out.stop
      },
      set stop(stop) {
        out.stop = stop
      },
    }
  }

  /** A job calls the mutator. It may fail, but must not be applied twice. */
  runJob(args) {
    const instance = this.#pick(this.#world.random)
    instance?.handle.mutate(STREAM, 'grant', args, { isServer: true }).catch(() => {})
  }

  kill(place, afterCalls) {
    const instance = this.machine.tabs[place % this.#world.config.server]
    if (instance) instance.fuse = afterCalls
  }

  start(place) {
    const world = this.#world
    const { config, library, timeouts, scheduler } = world
    const instance = (this.machine.tabs[place] = new Tab(world, this.machine, place))
    const options = {
      state: stateFor({ ...config, lazy: false }),
      mutators: mutatorsFor(library),
      allow: () => true,
      authorize: ({ headers }) => ({
        stream: STREAM,
        user: headers.get('user'),
        context: { isServer: true },
      }),
      upstream: { fetch: streamFetch(world, instance) },
      storage: place ? undefined : this.machine.disk.adapterFor(instance),
      limits: { waitMs: timeouts.sendMs, idleMs: timeouts.idleMs },
      onError: ({ code, message }) => world.log?.(instance, `reports ${code}`, message),
    }
    const host = { ...instance.host, inBackground: instance.host.after, digest: async (text) => `#${text}` }
    instance.waiting = new Set()
    instance.handle = library.openHandler(options, host)
    instance.onDeath = () => {
      world.inject('killed-handler', instance)
      for (const out of instance.waiting) out.reply(BAD_GATEWAY)
      instance.waiting.clear()
      scheduler.after(RESTART_MS, () => this.start(place))
    }
  }

  #pick(random) {
    return random.pick(this.machine.liveTabs)
  }
}
