const JSON_TYPE = { 'content-type': 'application/json' }
const CLOSED = { 'stream-closed': 'true' }
const pad = (count) => String(count).padStart(4, '0')
const reply = (status, headers = {}, body = '') => ({ status, headers, body })

// An offset has two counts of appends: those of its stream, by which it sorts, and those of the whole run,
// by which the oracle knows the rows also after the stream has been deleted and made again.

/** A handler on model-tables.mjs has the second count in its tag. That stream is never deleted. */
const countInTag = (offset) => /^\d{12}~(\d{4})/.exec(offset)?.[1]

/** How many appends of the run lie before an offset. */
export const countAt = (offset) => (offset === '-1' ? 0 : parseInt(countInTag(offset) ?? offset.slice(5), 10))
/** How many appends of the run lie before the stream that an offset belongs to. */
export const originOf = (offset) =>
  offset === '-1' || countInTag(offset) ? 0 : countAt(offset) - parseInt(offset, 10)

/** One Durable Stream in JSON mode. model-server.test.ts holds it to the real server's answers. */
export class ModelServer {
  /** The events of each append. */
  appends = []
  /** Offsets before this many appends are answered with 410. */
  keptFrom = 0
  /** How many appends went to streams that have been deleted. Each deletion counts as one, a `reset`. */
  origin = 0
  exists = true
  closed = false
  producers = new Map()
  #streamSeq = ''
  #texts = []
  #watchers = new Set()
  #pageSize

  /** The real server never pages; others do. */
  constructor(pageSize = Infinity) {
    this.#pageSize = pageSize
  }

  get tail() {
    return this.offsetAt(this.appends.length)
  }

  get isOpen() {
    return this.exists && !this.closed
  }

  offsetAt(count) {
    return `${pad(count - this.origin)}_${pad(count)}`
  }

  close() {
    this.closed = true
    for (const watcher of [...this.#watchers]) watcher()
  }

  /** Readers that wait hear nothing of it. */
  delete() {
    this.#watchers.clear()
    this.append([{ headers: { control: 'reset' } }])
    this.origin = this.keptFrom = this.appends.length
    this.exists = false
    this.producers.clear()
    this.#streamSeq = ''
  }

  /** Whether a live read from `offset` can be held open. */
  canFollow(offset) {
    return this.exists && this.#isOurs(offset) && this.#indexOf(offset) >= this.keptFrom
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
    if (!this.exists) return reply(404, {}, 'Stream not found')
    const isPastTail = offset === 'now' || parseInt(offset, 10) > parseInt(this.tail, 10)
    // A deleted stream's offset gets Caddy's 500. The Node server would read on, which no client could notice.
    if (!isPastTail && !this.canFollow(offset)) return reply(this.#isOurs(offset) ? 410 : 500)
    const from = isPastTail ? this.appends.length : this.#indexOf(offset)
    const to = Math.min(this.appends.length, from + this.#pageSize)
    const headers = { ...JSON_TYPE, ...this.#position(this.offsetAt(to), to === this.appends.length) }
    return reply(200, headers, `[${this.#texts.slice(from, to).join()}]`)
  }

  /** The answer to a long-poll that got no events. */
  emptyPoll(offset) {
    return reply(204, this.#position(offset, true))
  }

  /** The SSE text that brings a reader from `offset` to the tail. */
  eventsFrom(offset) {
    const data = this.#texts.slice(this.#indexOf(offset)).map((text) => `event: data\ndata:[${text}]\n\n`)
    const state = this.closed ? { streamClosed: true } : { streamCursor: '1', upToDate: true }
    const control = JSON.stringify({ streamNextOffset: this.tail, ...state })
    return { data: data.join(''), control: `event: control\ndata:${control}\n\n` }
  }

  /** An append with the Producer-* headers. `onAccept` runs just before readers hear of it. */
  post({ id, epoch, seq }, events, onAccept) {
    if (!this.isOpen) return this.#refusal()
    const known = this.producers.get(id)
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

  /** An append with a Stream-Seq. */
  postInOrder(streamSeq, events, onAccept) {
    if (!this.isOpen) return this.#refusal()
    if (streamSeq <= this.#streamSeq) return reply(409, {}, 'Sequence conflict')
    this.#streamSeq = streamSeq
    onAccept?.()
    this.append(events)
    return reply(204, { 'stream-next-offset': this.tail })
  }

  #refusal() {
    if (!this.exists) return reply(404, {}, 'Stream not found')
    return reply(409, { ...CLOSED, 'stream-next-offset': this.tail }, 'Stream is closed')
  }

  #isOurs(offset) {
    return offset === '-1' || originOf(offset) === this.origin
  }

  #indexOf(offset) {
    return offset === '-1' ? this.origin : countAt(offset)
  }

  #position(offset, isTail) {
    const ending = isTail && this.closed && offset === this.tail && CLOSED
    return { 'stream-next-offset': offset, ...(isTail && { 'stream-up-to-date': 'true' }), ...ending }
  }
}
