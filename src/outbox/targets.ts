import type { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import { append } from '../transport/append'
import type { AppendResult, Slot } from '../transport/append'
import { push } from '../transport/push'
import type { PushedWrite } from '../transport/push-format'
import type { WriteRecord } from './records'
import type { SendingTab } from './sender'

/** An answer to an append. A sync handler also says which writes it applied and which it refused. */
export type Answer = AppendResult & {
  offset?: string
  applied?: string[]
  refused?: Record<string, StreamDBError>
}

/** Where appends go: to the stream itself, or to a `streamdb/server` handler. */
export interface Target {
  /** A handler runs mutators itself, and can say what it did under a producer's last slot. */
  readonly isHandler: boolean
  /** What a write adds to an append, on the newest rows. Nothing if it does not apply to them. */
  itemsOf(write: WriteRecord): unknown[] | undefined
  /** Throws if the outcome is unknown. */
  post(attempt: Attempt, slot: Slot, items: unknown[]): Promise<Answer>
}

export function streamTarget({ remote, local, report }: SendingTab): Target {
  let hasWarned = false
  return {
    isHandler: false,
    itemsOf: ({ id }) => local.view.pending.eventsOf(id, { edits: true }),
    async post(attempt, slot, events) {
      const answer = await append(remote, attempt, slot, JSON.stringify(events))
      if (answer.kind === 'accepted' && !answer.deduplicated && !hasWarned) {
        hasWarned = true
        const message =
          'The server ignores the Producer-* headers, or CORS hides its own, so a write that is retried can land twice.'
        report(new StreamDBError('no-deduplication', message))
      }
      return answer
    },
  }
}

export function serverTarget({ remote, local }: SendingTab): Target {
  return {
    isHandler: true,
    itemsOf({ id, mutator, name = '', args, undoes }): PushedWrite[] | undefined {
      if (mutator) return [{ id, name, args }]
      const events = local.view.pending.eventsOf(id, { edits: true })
      return events && [{ id, events, undoes }]
    },
    post: (attempt, slot, writes) => push(remote, attempt, slot, writes as PushedWrite[]),
  }
}
