import type { Slot } from '../../protocol/receipts'
import type { Attempt } from '../../support/attempt'
import type { AppendResult } from '../../transport/append'
import type { EarlyEchoes } from '../early-echoes'
import type { OutboxEntry } from '../entries'
import type { ApiRaces } from './api-races'

/** The entries that go in one request. They have one producer. */
export interface Parcel<Item> {
  producer: string
  slot: Slot
  entries: OutboxEntry[]
  /** What `encode` gave for each entry, in order. */
  items: Item[]
}

/** `changed`: the queue is no longer as it was, and must be looked at again. */
export type Readiness = 'go' | 'wait' | 'changed'

/** One way to get writes to the server: a direct append, a push to a handler, or the app's `send`. */
export interface DeliveryMethod<Item = unknown> {
  /** The most entries that one request may carry. */
  readonly capacity: number
  /** Whether the server runs a mutator itself. Its call then goes even if it throws on this device. */
  readonly runsMutators: boolean
  /**
   * How the server knows a write that it has had. A stream server has only the `slot`, and may forget it. A handler
   * also remembers each writer's `numbers`, and says what became of them. An app's API goes by the entry's `id`.
   */
  readonly knowsRepeatsBy: 'slot' | 'numbers' | 'id'
  /** Set where an echo may come before the answer that identifies it. */
  readonly echoes?: EarlyEchoes
  /** Set where an echo may have another txid than its write's id. */
  readonly races?: ApiRaces
  /** Omitted: an entry that is ready in every other way may go. */
  prepare?(entry: OutboxEntry): Readiness
  /** What the entry adds to a request, on the newest rows. Nothing if it does not apply to them. */
  encode(entry: OutboxEntry): Item[] | undefined
  /** Makes one request, and marks the writes that the answer names. Throws if the outcome is unknown. */
  deliver(parcel: Parcel<Item>, attempt: Attempt): Promise<AppendResult>
}
