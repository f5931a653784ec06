import { isChangeEvent, MaterializedState } from 'streamdb/schema'
import type { ChangeEvent, StateEvent } from 'streamdb/schema'
import { z } from 'zod'
import { state } from '../src/schema'
import type { Note } from '../src/schema'
import { HttpError } from './http'

const id = z.string().min(1).max(100)
const text = z.string().min(1, 'A note cannot be empty.').max(80, 'A note has at most 80 characters.')

export const writeSchema = z.discriminatedUnion('name', [
  z.object({ id, name: z.literal('add'), args: z.object({ id, text }) }),
  z.object({ id, name: z.literal('remove'), args: z.object({ id }) }),
])
type Write = z.infer<typeof writeSchema>

/**
 * The only writer of the stream. The stream is also its record of which writes it has applied,
 * so a write is not repeated after a restart, or after an append whose reply was lost.
 */
export class NoteWriter {
  readonly #rows = new MaterializedState()
  readonly #applied = new Set<string | undefined>()
  #offset = '-1'
  #queue: Promise<unknown> = Promise.resolve()

  constructor(private readonly streamUrl: string) {}

  /** Resolves to the write's txid. Writes take turns, so each is checked against all earlier ones. */
  apply(user: string, write: Write): Promise<string> {
    const result = this.#queue.then(() => this.#applyNow(user, write))
    this.#queue = result.catch(() => {})
    return result
  }

  async #applyNow(user: string, write: Write): Promise<string> {
    await this.#catchUp()
    const txid = `${encodeURIComponent(user)}:${write.id}`
    if (this.#applied.has(txid)) return txid

    await this.#request('', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify([this.#decide(user, write, txid)]),
    })
    return txid
  }

  #decide(user: string, write: Write, txid: string): ChangeEvent {
    const existing = this.#rows.get<Note>('note', write.args.id)
    if (write.name === 'add') {
      if (existing) throw new HttpError(409, 'A note with this id exists.')
      return state.notes.insert({ value: { ...write.args, author: user }, headers: { txid } })
    }
    if (existing && existing.author !== user)
      throw new HttpError(403, `Only ${existing.author} may delete this note.`)
    return state.notes.delete({ key: write.args.id, headers: { txid } })
  }

  async #catchUp(): Promise<void> {
    let response: Response
    do {
      response = await this.#request(`?offset=${encodeURIComponent(this.#offset)}`)
      for (const event of (await response.json()) as StateEvent[]) {
        if (!isChangeEvent(event)) continue
        this.#rows.apply(event)
        this.#applied.add(event.headers.txid)
      }
      this.#offset = response.headers.get('stream-next-offset') ?? this.#offset
    } while (!response.headers.has('stream-up-to-date'))
  }

  async #request(query: string, init?: RequestInit): Promise<Response> {
    const response = await fetch(this.streamUrl + query, { ...init, signal: AbortSignal.timeout(10_000) })
    if (!response.ok) throw new Error(`The stream server answered ${response.status}.`)
    return response
  }
}
