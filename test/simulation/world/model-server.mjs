const JSON_TYPE = { 'content-type': 'application/json' }
const toOffset = (count) => String(count).padStart(8, '0')

/** How many appends lie before an offset. */
export const countAt = (offset) => (offset === '-1' ? 0 : Number(offset))

/** One Durable Stream in JSON mode. model-server.test.ts holds it to the real server's answers. */
export class ModelServer {
  /** The events of each append. */
  appends = []
  /** Offsets before this many appends are answered with 410. */
  keptFrom = 0
  producers = new Map()
  #texts = []
  #watchers = new Set()
  #pageSize

  /** The real server never pages; others do. */
  constructor(pageSize = Infinity) {
    this.#pageSize = pageSize
  }

  get tail() {
    return toOffset(this.appends.length)
  }

  append(events) {
    this.appends.push(events)
    this.#texts.push(JSON.stringify(events).slice(1, -1))
    for (const watcher of [...this.#watchers]) watcher()
  }

  /** Calls `watcher` after each append, and returns the undo. */
  watch(watcher) {
    this.#watchers.add(watcher)
    return () => this.#watchers.delete(watcher)
  }

  read(offset) {
    const from = countAt(offset)
    if (from < this.keptFrom) return { status: 410, headers: {}, body: '' }
    const to = Math.min(this.appends.length, from + this.#pageSize)
    const headers = { ...JSON_TYPE, 'stream-next-offset': toOffset(to) }
    if (to === this.appends.length) headers['stream-up-to-date'] = 'true'
    return { status: 200, headers, body: `[${this.#texts.slice(from, to).join()}]` }
  }

  /** The answer to a long-poll that nothing ended. */
  pollTimeout() {
    return {
      status: 204,
      headers: { 'stream-next-offset': this.tail, 'stream-up-to-date': 'true' },
      body: '',
    }
  }

  /** The SSE text that brings a reader from `offset` to the tail. */
  eventsFrom(offset) {
    const data = this.#texts.slice(countAt(offset)).map((text) => `event: data\ndata:[${text}]\n\n`)
    const control = JSON.stringify({ streamNextOffset: this.tail, streamCursor: '1', upToDate: true })
    return { data: data.join(''), control: `event: control\ndata:${control}\n\n` }
  }

  /** An append with the Producer-* headers. `onAccept` runs just before readers hear of it. */
  post({ id, epoch, seq }, events, onAccept) {
    const known = this.producers.get(id)
    const reply = (status, headers, body = '') => ({ status, headers, body })
    const gap = (expected) =>
      reply(
        409,
        { 'producer-expected-seq': String(expected), 'producer-received-seq': String(seq) },
        'Producer sequence gap',
      )
    if (!known && seq > 0) return gap(0)
    if (known && epoch < known.epoch)
      return reply(403, { 'producer-epoch': String(known.epoch) }, 'Stale producer epoch')
    if (known && epoch > known.epoch && seq > 0) return reply(400, {}, 'New epoch must start with sequence 0')
    if (known?.epoch === epoch) {
      if (seq > known.seq + 1) return gap(known.seq + 1)
      if (seq <= known.seq)
        return reply(204, { 'producer-epoch': String(epoch), 'producer-seq': String(known.seq) })
    }
    this.producers.set(id, { epoch, seq })
    onAccept?.()
    this.append(events)
    return reply(200, {
      'stream-next-offset': this.tail,
      'producer-epoch': String(epoch),
      'producer-seq': String(seq),
    })
  }
}
