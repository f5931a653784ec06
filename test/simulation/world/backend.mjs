import { fold, rowId, VOIDED } from '../oracle/truth.mjs'
import { countAt, ModelServer } from './model-server.mjs'

const plain = (status, body = '') => ({ status, headers: {}, body })

/** All that is behind the network: the stream, its tokens, and the app's API for `send` and snapshots. */
export class Backend {
  token = 0
  /** When a tab last tried to append. */
  postedAt = 0
  /** When the producer of a snapshot in two appends sends the second. */
  snapshotOpenUntil = -1
  /** When each producer last had an append accepted. */
  #producedAt = new Map()
  /** The API's answer to each write that it has carried out. */
  #answers = new Map()
  #world

  constructor(world) {
    this.#world = world
    this.stream = new ModelServer(world.config.pageSize || Infinity)
  }

  /** `out` takes one `reply`, and for SSE then `events` and `end`. It sets `out.stop` while it holds a request. */
  handle(request, out) {
    if (request.token !== undefined && request.token !== `t${this.token}`) return out.reply(plain(401))
    const { handlers, commits } = this.#world
    if (handlers && request.tab.device !== handlers.machine) return void handlers.handle(request, out)
    if (request.kind === 'commit') {
      const { streamSeq, events } = request
      return out.reply(this.stream.postInOrder(streamSeq, events, () => commits.accepted(request)))
    }
    if (request.kind === 'append') return out.reply(this.#append(request))
    if (request.kind === 'send') return out.reply(this.#carryOut(request))
    if (request.kind === 'snapshot') return out.reply(this.#snapshot())
    const { stream } = this
    const { kind, offset } = request
    if (kind === 'head') return out.reply({ ...stream.read('now'), body: '' })
    if (kind === 'read' || !stream.canFollow(offset)) return out.reply(stream.read(offset))
    if (kind === 'sse') return this.#sse(request, out)
    const answer = (hasEvents = offset !== stream.tail) => {
      out.stop()
      out.reply(hasEvents ? stream.read(offset) : stream.emptyPoll(offset))
    }
    if (offset !== stream.tail || stream.closed) answer()
    else this.#hold(out, answer, () => answer(false))
  }

  /** Adds to a handler's reply what the oracle needs to know of it. */
  describe({ kind, writes, calls }, reply) {
    if (this.stream.closed && writes)
      this.#refuses(
        writes.map(({ id }) => id),
        calls,
      )
    if (reply.status !== 200) return reply
    if (kind === 'snapshot') return { ...reply, snapshotOf: countAt(reply.headers['stream-next-offset']) }
    if (kind !== 'push') return reply
    const { applied } = JSON.parse(reply.body)
    return { ...reply, accepts: writes.map(({ id }) => id).filter((id) => applied.includes(id)) }
  }

  /** Servers forget a producer after days of silence, so never one with an append on its way. */
  forgetIdleProducers(idleMs, busy) {
    const { scheduler } = this.#world
    const idle = [...this.stream.producers.keys()].filter(
      (id) => scheduler.now - this.#producedAt.get(id) >= idleMs && !busy.has(id),
    )
    for (const id of idle) this.stream.producers.delete(id)
    return idle.length
  }

  #sse({ offset }, out) {
    const end = () => {
      out.stop()
      out.end()
    }
    const push = () => {
      const text = this.stream.eventsFrom(offset)
      offset = this.stream.tail
      out.events(text)
      if (this.stream.closed) end()
    }
    this.#hold(out, push, end)
    out.reply({ status: 200, headers: { 'content-type': 'text/event-stream' } })
    push()
  }

  #hold(out, onAppend, onTimeout) {
    const { scheduler, timeouts } = this.#world
    const unwatch = this.stream.watch(onAppend)
    const timer = scheduler.after(timeouts.idleMs * 0.8, onTimeout)
    out.stop = () => {
      unwatch()
      timer.cancelled = true
    }
  }

  #append(request) {
    const { ledger, merging, scheduler, truth } = this.#world
    const { stream } = this
    const { slot, events, calls } = request
    const ids = request.writes.map(({ id }) => id)
    this.postedAt = scheduler.now
    if (this.#refuses(ids, calls) && !stream.closed) return plain(400, 'Not allowed.')
    const reply = stream.post(slot, events, () => {
      this.#producedAt.set(slot.id, scheduler.now)
      merging.accepted(request)
      const [rows, count] = [new Map(truth.latest), stream.appends.length + 1]
      for (const event of events) fold(rows, event)
      for (const id of ids) {
        if (rows.has(rowId({ type: VOIDED, key: id }))) ledger.get(id).voidedAt = count
        else ledger.landed(id, count, calls.get(id))
      }
    })
    return { ...reply, accepts: reply.status === 200 ? ids : undefined }
  }

  #refuses(ids, calls) {
    const writes = ids.map((id) => this.#world.ledger.get(id))
    const refused = writes.filter(({ forbidden }) => forbidden || this.stream.closed)
    for (const each of refused.flatMap((write) => [write, ...(calls.get(write.id) ?? [])]))
      each.wasRefused = true
    return refused.length > 0
  }

  #carryOut({ writes: [{ id, events }], calls }) {
    const { ledger, config, truth } = this.#world
    if (!this.stream.exists) return plain(503)
    if (!this.#answers.has(id)) {
      if (this.#refuses([id], calls)) return plain(422)
      const count = this.stream.appends.length + 1
      const { txid, answer } = {
        id: { txid: id, answer: null },
        // A number in the reply and text on the stream.
        txid: { txid: String(count), answer: { txid: count } },
        key: { txid: undefined, answer: { confirmBy: 'key' } },
      }[config.confirmBy]
      const relay = ({ type, key, value, headers: { operation } }) =>
        // Some fields of a `tag` that has been deleted do not make a row.
        type === 'tag' && operation === 'update' && !truth.latest.has(rowId({ type, key }))
          ? { type, key, headers: { operation: 'delete', txid } }
          : { type, key, value, headers: { operation, txid } }
      this.#answers.set(id, events.length ? answer : { confirmBy: 'reply' })
      ledger.landed(id, events.length ? count : 0, calls.get(id))
      if (events.length) this.stream.append(events.map(relay))
    }
    return { ...plain(200, JSON.stringify(this.#answers.get(id))), accepts: [id] }
  }

  #snapshot() {
    if (!this.stream.exists) return plain(503)
    const { truth } = this.#world
    const rows = [...truth.latest.values()].filter(({ type }) => type !== VOIDED)
    const events = rows.map(({ type, key, value }) => ({
      type,
      key,
      value,
      headers: { operation: 'insert' },
    }))
    const body = JSON.stringify({ events, offset: this.stream.tail })
    return { ...plain(200, body), snapshotOf: this.stream.appends.length }
  }
}
