import type { Internals } from '../db/internals'
import type { OutboxEntry } from '../outbox/entries'
import type { QueueCall } from '../protocol/extension'
import { editName, tidyName } from './rows'
import type { EditArgs, Shape, TidyArgs } from './rows'

export type EditEntry = OutboxEntry & { args: EditArgs }

/** What a document needs of `db.outbox`. */
export interface OutboxActions {
  retry(id: string): unknown
  discard(id: string): void
}

/** The calls that one database makes for one collection of documents, and those that its outbox holds. */
export class Calls {
  readonly shape: Shape
  readonly tab: Internals
  readonly actions: OutboxActions
  readonly #queue: QueueCall
  #lastTime = 0

  constructor(shape: Shape, tab: Internals, queue: QueueCall, actions: OutboxActions) {
    this.shape = shape
    this.tab = tab
    this.#queue = queue
    this.actions = actions
  }

  /** Ids sort by time, so that rows can be applied in about the order in which they were made. */
  newId(): string {
    const { host } = this.tab
    this.#lastTime = Math.max(this.#lastTime + 1, Math.floor(host.now()))
    return this.#lastTime.toString(36) + host.id().slice(-8)
  }

  /** Returns the id of its outbox entry. */
  edit(args: EditArgs, debounce: { key: string; ms: number }): string {
    // If the insert of its row loses the key, the edit must not land in the winner's document.
    const inserter = this.tab.local.view.pending.originOf(this.shape.parent.type, args.key, 'maker')
    const needs = inserter ? [inserter] : []
    return this.#queue({ name: editName(this.shape), args, needs }, debounce).id
  }

  /**
   * It replaces any that has not left yet, so a week offline leaves a few to run and not thousands. One that is ahead
   * of a write of the app's stays, since that write was made on the field as it left it.
   */
  tidy(key: string, merge?: TidyArgs['merge']): void {
    const own = [editName(this.shape), tidyName(this.shape)]
    const lastOfApp = [...this.tab.local.outbox.all()].findLast(({ name = '' }) => !own.includes(name))
    const unsent = this.#entries(tidyName(this.shape), key).filter(
      ({ delivery, order }) => !delivery.tried && order > (lastOfApp?.order ?? 0),
    )
    if (unsent.some(({ args }) => (args as TidyArgs).merge === 'all')) merge = 'all'
    this.#queue({ name: tidyName(this.shape), args: { key, id: this.newId(), ...(merge && { merge }) } })
    for (const { id } of unsent) this.actions.discard(id)
  }

  /** The edits in the outbox, from any tab, in order. With no key, those of all documents. */
  edits(key?: string): EditEntry[] {
    return this.#entries(editName(this.shape), key) as EditEntry[]
  }

  /** Whether the outbox holds an edit or a tidy of this document. */
  holds(key: string): boolean {
    return [editName, tidyName].some((nameOf) => this.#entries(nameOf(this.shape), key).length > 0)
  }

  #entries(name: string, key: string | undefined): OutboxEntry[] {
    const isWanted = ({ args }: OutboxEntry): boolean => key === undefined || (args as TidyArgs).key === key
    return [...this.tab.local.outbox.all()].filter(
      (entry) => entry.mutator && entry.name === name && isWanted(entry),
    )
  }
}
