import type { Log } from '../../log/types'
import { byteLength } from '../../presence/format'
import type { ServerHost } from '../host'
import { keyOf } from './seats'
import type { Seat } from './seats'

/** What an instance tells the others about one stream. */
export type Notice =
  | { kind: 'seat'; seat: Seat; ms: number }
  /** That live read has broken off. */
  | { kind: 'cut'; user: string; peer: string; read: Seat['read'] }
  /** The sender has only now begun to listen, and asks for the seats. */
  | { kind: 'hello' }

/** Postgres takes no more in one notification, once the log has added its own. */
const MESSAGE_BYTES = 6500
const GATHER_MS = 15

/** A state goes as it is, since escaping it as a string could double its size. */
function encode(notice: Notice): string {
  if (notice.kind !== 'seat') return JSON.stringify(notice)
  const { room, state, ...seat } = notice.seat
  const head = JSON.stringify({ ...notice, seat }).slice(0, -1)
  return `${head},"room":${room}${state === undefined ? '' : `,"state":${state}`}}`
}

function decode({ room, state, ...notice }: Notice & { room?: unknown; state?: unknown }): Notice {
  if (notice.kind !== 'seat') return notice
  return { ...notice, seat: { ...notice.seat, room: JSON.stringify(room), state: JSON.stringify(state) } }
}

/** Carries notices between instances, through the log, which stores none. It packs those of a moment into few messages. */
export class Relay {
  readonly #log: Log
  readonly #host: ServerHost
  readonly #topic: string
  readonly #unsubscribe: () => void
  /** Of each seat only the latest. */
  readonly #waiting = new Map<unknown, Notice>()
  #cancelTimer: (() => void) | undefined

  constructor(log: Log, host: ServerHost, stream: string, hear: (notice: Notice) => void) {
    this.#log = log
    this.#host = host
    this.#topic = `presence:${stream}`
    this.#unsubscribe = log.subscribe(this.#topic, (text) => {
      for (const notice of JSON.parse(text) as Notice[]) hear(decode(notice))
    })
  }

  send(notice: Notice): void {
    this.#waiting.set(notice.kind === 'seat' ? keyOf(notice.seat) : notice, notice)
    this.#cancelTimer ??= this.#host.inBackground(GATHER_MS, () => this.#flush())
  }

  close(): void {
    this.#flush()
    this.#unsubscribe()
  }

  #flush(): void {
    this.#cancelTimer?.()
    this.#cancelTimer = undefined
    const messages: string[][] = []
    let room = 0
    for (const notice of this.#waiting.values()) {
      const text = encode(notice)
      const bytes = byteLength(text) + 1
      if (bytes > room) {
        messages.push([])
        room = MESSAGE_BYTES
      }
      messages.at(-1)?.push(text)
      room -= bytes
    }
    this.#waiting.clear()
    for (const texts of messages) this.#log.broadcast(this.#topic, `[${texts.join()}]`)
  }
}
