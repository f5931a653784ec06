import type { Point } from '../protocol/delta'
import { toPlain } from '../support/errors'
import type { PlainError } from '../support/errors'
import type { Channel, Host } from '../support/host'

/** A follower's wish to be caught up. */
export interface Ask {
  ticket: number
  kind: 'check' | 'sync' | 'resync'
}

/** Every message may be lost: pings repeat what is still wanted, and the store is polled. */
type Message<State> =
  | { kind: 'stored' }
  | { kind: 'ping'; from: string; visible: boolean; hurry: boolean; ask?: Ask }
  | { kind: 'state'; state: State }
  | { kind: 'served'; to: string; ask: Ask; point?: Point; error?: PlainError }

interface PeerListener<State> {
  host: Host
  name: string
  /** Tabs that are not on the same store hear only that something was stored. */
  storeId(): string | undefined
  leads(): boolean
  onStored(): void
  /** For the leader. */
  onPing(from: string, visible: boolean, hurry: boolean): void
  /** Resolves to how far the leader had read by then. */
  serve(ask: Ask): Promise<Point>
  /** For a follower. */
  onState(state: State): void
  onServed(ask: Ask, point: Point | undefined, error: PlainError | undefined): void
}

/** The talk between the tabs of one store. Rows and writes never travel here, only through the store. */
export class Peers<State> {
  /** Pings since the leader was last heard. */
  unanswered = 0
  readonly #listener: PeerListener<State>
  #id = ''
  readonly #serving = new Set<string>()
  #channel: Channel | undefined
  #state: State | undefined

  constructor(listener: PeerListener<State>) {
    this.#listener = listener
  }

  open(): void {
    const { host, name } = this.#listener
    this.#id ||= host.id()
    this.#channel ??= host.openChannel?.(name, (message) => this.#receive(message as Message<State>))
  }

  close(): void {
    this.#channel?.close()
    this.#channel = undefined
  }

  /** Also works from a page that is leaving, whose channel is closed. */
  stored(): void {
    const wasOpen = !!this.#channel
    this.open()
    this.#post({ kind: 'stored' })
    if (!wasOpen) this.close()
  }

  announce(state: State): void {
    this.#state = state
    this.#post({ kind: 'state', state })
  }

  ping(visible: boolean, hurry: boolean, ask: Ask | undefined): void {
    this.#post({ kind: 'ping', from: this.#id, visible, hurry, ask })
  }

  #post(message: Message<State>): void {
    this.#channel?.post({ ...message, store: this.#listener.storeId() })
  }

  #receive(message: Message<State> & { store?: string }): void {
    const { storeId, leads, onStored, onPing, onState, onServed } = this.#listener
    if (message.kind === 'stored' || message.store !== storeId()) return onStored()
    if (message.kind === 'state') {
      this.unanswered = 0
      onState(message.state)
    } else if (message.kind === 'served') {
      if (message.to === this.#id) onServed(message.ask, message.point, message.error)
    } else if (message.kind === 'ping' && leads()) {
      onPing(message.from, message.visible, message.hurry)
      if (!leads()) return
      if (this.#state) this.announce(this.#state)
      if (message.ask) this.#serve(message.from, message.ask)
    }
  }

  #serve(to: string, ask: Ask): void {
    const key = `${to} ${ask.ticket}`
    if (this.#serving.has(key)) return
    this.#serving.add(key)
    const answer = (point?: Point, error?: PlainError): void => {
      this.#serving.delete(key)
      // After a change of leader the follower's next ping asks again.
      if (!this.#listener.leads() || (error && !error.status)) return
      this.#post({ kind: 'served', to, ask, point, error: error && toPlain(error) })
    }
    this.#listener.serve(ask).then(answer, (error: PlainError) => answer(undefined, error))
  }
}
