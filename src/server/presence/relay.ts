import type { Log } from '../../log/types'
import { byteLength } from '../../presence/format'
import { getOrAdd } from '../../support/maps'
import type { ServerHost } from '../host'
import { keyOf } from './seats'
import type { Seat } from './seats'

/** What an instance tells the others. */
export type Notice =
  | { kind: 'seat'; seat: Seat; ms: number }
  /** That live read has broken off. */
  | { kind: 'cut'; user: string; peer: string; read: Seat['read'] }
  /** That tab has left all its rooms. */
  | { kind: 'leave'; tab: string; seq: number }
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

function pack(notices: Iterable<Notice>): string[] {
  const messages: string[][] = []
  let room = 0
  for (const notice of notices) {
    const text = encode(notice)
    const bytes = byteLength(text) + 1
    if (bytes > room) {
      messages.push([])
      room = MESSAGE_BYTES
    }
    messages.at(-1)?.push(text)
    room -= bytes
  }
  return messages.map((texts) => `[${texts.join()}]`)
}

/**
 * Carries a handler's notices to the other instances, through the log, which stores none. One flush is in flight at a
 * time, for all streams. So a slow database makes presence skip states, and its other connections stay free for writes.
 */
export class Relay {
  readonly #log: Log
  readonly #host: ServerHost
  /** By topic. Of each seat only the latest. */
  readonly #waiting = new Map<string, Map<string, Notice>>()
  /** Set from the first notice of a flush until that flush has gone. */
  #cancelTimer: (() => void) | undefined

  constructor(log: Log, host: ServerHost) {
    this.#log = log
    this.#host = host
  }

  /** Returns the undo. */
  listen(topic: string, hear: (notice: Notice) => void): () => void {
    return this.#log.subscribe(topic, (text) => {
      for (const notice of JSON.parse(text) as Notice[]) hear(decode(notice))
    })
  }

  send(topic: string, notice: Notice): void {
    const notices = getOrAdd(this.#waiting, topic, () => new Map<string, Notice>())
    const key = notice.kind === 'seat' ? keyOf(notice.seat) : JSON.stringify(notice)
    // It goes to the end, since a seat that was renewed after a cut must be heard after it.
    notices.delete(key)
    notices.set(key, notice)
    this.#schedule()
  }

  close(): void {
    this.#cancelTimer?.()
    void this.#flush()
  }

  #schedule(): void {
    if (this.#waiting.size) this.#cancelTimer ??= this.#host.inBackground(GATHER_MS, () => void this.#flush())
  }

  async #flush(): Promise<void> {
    const waiting = [...this.#waiting]
    this.#waiting.clear()
    await Promise.allSettled(
      waiting.flatMap(([topic, notices]) =>
        pack(notices.values()).map(async (text) => this.#log.broadcast(topic, text)),
      ),
    )
    this.#cancelTimer = undefined
    this.#schedule()
  }
}
