import { originOf } from './model-server.mjs'
import { INTERCEPTIONS, isWrite, status, stormFault, suits } from './network-faults.mjs'
import { SimulatedResponse } from './response.mjs'

const RESET = new TypeError('Failed to fetch')

/** One request, from the call of `fetch` to the end of its body. */
export class Call {
  /** While the server holds the request, this lets it go. */
  stop = () => {}
  #world
  #tab
  #fault
  #outgoing = []
  #arrivesAt = 0
  #silent = false
  #cut = false
  #reply
  #response
  #settle

  constructor(world, tab, request, signal) {
    const { device } = tab
    this.#world = world
    this.#tab = tab
    this.request = request
    this.heardAt = tab.awakeMs
    this.promise = new Promise((resolve, reject) => (this.#settle = { resolve, reject }))
    if (!tab.act(`requests ${request.kind}`, request.offset ?? request.label)) return
    tab.calls.add(this)
    signal.addEventListener('abort', () => {
      this.#finish()
      if (!world.config.deafFetch) this.#fail(signal.reason)
    })
    if (device.offline) {
      world.inject('offline-request', tab)
      this.reset()
    } else {
      request.cached = device.cache.get(`${request.kind} ${request.offset}`)
      this.#travel(
        device.takeFault('network', tab, (armed) => suits(armed, request)) ?? stormFault(world, request),
      )
    }
  }

  reset() {
    this.#deliver(() => this.#fail(RESET))
    this.silence()
  }

  silence() {
    this.#silent = true
    this.stop()
  }

  /** The next SSE data arrives without its control event. */
  cutNextBatch() {
    this.#fault = { fault: 'cut-body' }
  }

  reply(reply) {
    const { fault, ms } = this.#fault ?? {}
    const { kind, offset } = this.request
    this.#world.log?.(
      this.#tab,
      `is answered ${reply.status} to ${kind}`,
      reply.headers['stream-next-offset'],
    )
    // What a CDN may keep: a page that is not the last, or the answer to a long-poll.
    if (
      reply.status === 200 &&
      (kind === 'long-poll' || (kind === 'read' && !reply.headers['stream-up-to-date']))
    ) {
      this.#tab.device.cache.set(`${kind} ${offset}`, reply)
    }
    if (fault === 'lost-reply') return this.reset()
    if (fault === 'silent-reply') return this.silence()
    if (fault === 'gateway-502') {
      this.stop()
      reply = status(502)
    }
    if (fault === 'late-reply') this.#arrivesAt = this.#world.scheduler.now + ms
    const response = new SimulatedResponse(reply, () => this.#finish())
    const breaksBody = fault === 'cut-body' || fault === 'stalled-body'
    const inOnePiece = reply.body !== undefined && !breaksBody && this.#tab.network.chance(0.8)
    this.#deliver(() => {
      this.#response = response
      this.#settle.resolve(response)
      // A 422 settles its write, so the next request is no retry.
      if (reply.status >= 400 && reply.status !== 422) this.#tab.failedRequests++
      this.#reply = reply
      this.#noteNews()
      if (!inOnePiece) return
      if (reply.body) response.push(Buffer.from(reply.body))
      this.#complete()
    })
    if (inOnePiece) this.#silent = true
    else if (reply.body !== undefined) {
      this.#send(reply.body, breaksBody ? this.#tab.network.next() : 1)
      this.end()
    }
  }

  events({ data, control }) {
    const fault = this.#fault?.fault
    const breaksBody = data && (fault === 'cut-body' || fault === 'stalled-body')
    if (!breaksBody) return this.#send(data + control, 1)
    this.#send(data + control.slice(0, this.#tab.network.between(0, 20)), this.#tab.network.pick([0.5, 1]))
    this.#breakOff()
  }

  end() {
    this.#deliver(() => this.#complete())
    this.#silent = true
  }

  #travel(armed) {
    const { scheduler, backend, appendsUnderWay } = this.#world
    const { fault, ms } = (this.#fault = armed) ?? {}
    const { request } = this
    const arrive = (delay, out) => {
      const trip = { request }
      appendsUnderWay.add(trip)
      scheduler.after(delay + this.#latency(), () => {
        appendsUnderWay.delete(trip)
        if (isWrite(request) || !this.#silent) backend.handle(request, out)
      })
    }
    const unheard = { reply() {} }
    request.isRepeated = fault === 'retried-by-proxy' || fault === 'repeated-request'
    if (fault === 'lost-request') this.reset()
    else if (fault === 'repeated-reply') this.reply(request.cached)
    else if (fault in INTERCEPTIONS) this.reply(INTERCEPTIONS[fault])
    else if (fault === 'retried-by-proxy') {
      arrive(0, unheard)
      arrive(this.#world.config.latencyMs, this)
    } else if (fault !== 'silent-request') {
      arrive(fault === 'late-request' ? ms : 0, this)
      if (fault === 'repeated-request') arrive(ms, unheard)
      // The connection may break while its request is still on the way.
      if (fault === 'late-request' && this.#tab.network.chance(0.5)) this.reset()
    }
  }

  /** Sends that share of the text, split at some byte. */
  #send(text, share) {
    const { network } = this.#tab
    const whole = Buffer.from(text)
    const bytes = whole.subarray(0, Math.floor(whole.length * share))
    const split = network.chance(0.3) ? network.between(0, bytes.length) : 0
    for (const piece of [bytes.subarray(0, split), bytes.subarray(split)]) {
      if (piece.length) this.#deliver(() => this.#response.push(piece))
    }
    if (share < 1) this.#breakOff()
  }

  #breakOff() {
    this.#cut = true
    if (this.#fault.fault === 'stalled-body') this.silence()
    else if (this.#tab.network.chance(0.5)) this.reset()
    else {
      this.stop()
      this.end()
    }
  }

  #deliver(action) {
    if (this.#silent) return
    const { scheduler } = this.#world
    this.#outgoing.push(action)
    this.#arrivesAt = Math.max(this.#arrivesAt, scheduler.now + this.#latency())
    const arrive = () => {
      this.heardAt = this.#tab.awakeMs
      this.#outgoing.shift()?.()
    }
    scheduler.after(this.#arrivesAt - scheduler.now, arrive, this.#tab)
  }

  #latency() {
    return this.#tab.network.between(1, this.#world.config.latencyMs)
  }

  /** Notes what the device has been told, which is all that it may give as a reason. */
  #noteNews() {
    const { device } = this.#tab
    const { now } = this.#world.scheduler
    const { status, snapshotOf, headers } = this.#reply
    const offset = this.request.kind === 'read' && status === 200 && headers['stream-next-offset']
    if (offset) this.#tab.readOrigin = originOf(offset)
    // It looks just like a slot that another tab has used while its store failed.
    if (status === 204 && this.request.kind === 'append' && this.request.isRepeated)
      device.sentUnrecordedAt = now
    if (status === 403 && isWrite(this.request)) device.forbiddenAt = now
    // The reading that follows a 410 may lack any of the history up to its end.
    const followsLoss = this.#tab.lostOffset && this.#reply.status === 200 && !isWrite(this.request)
    const isGone = status === 410 || status === 404 || (status === 500 && this.#readsDeletedStream)
    if (isGone || snapshotOf !== undefined || followsLoss) device.skippedAt = now
    if (headers['streamdb-user']) device.isSignedOut = false
    if (status === 410) this.#tab.lostOffset = true
    else if (this.request.kind === 'sse' || this.request.kind === 'long-poll') this.#tab.lostOffset = false
    device.skippedTo = Math.max(device.skippedTo, snapshotOf ?? -1)
  }

  get #readsDeletedStream() {
    const { config, backend } = this.#world
    const { offset = '-1' } = this.request
    return !config.server && offset !== '-1' && originOf(offset) < backend.stream.origin
  }

  #complete() {
    if (this.#reply.accepts && !this.#cut) this.#world.ledger.heardAccepted(this.#tab, this.#reply.accepts)
    this.#noteNews()
    this.#response.end()
    this.#finish()
  }

  #fail(error) {
    if (error === RESET) this.#tab.failedRequests++
    this.#finish()
    if (this.#response) this.#response.end(error)
    else this.#settle.reject(error)
  }

  #finish() {
    this.silence()
    this.#outgoing.length = 0
    this.#tab.calls.delete(this)
  }
}
