import { extensionsOf } from '../protocol/extension'
import type { Extension } from '../protocol/extension'
import { wrap } from '../support/errors'
import type { Committer } from './committer'
import { runJob } from './job-task'
import type { Setup } from './setup'
import type { Commit } from './stream-log'

/** A device acts after one second of rest. */
const REST_MS = 3000

/**
 * A device has a document's field brought up to date when typing rests. It cannot if it has closed, or lost the row, by
 * then. So the instance that took the edit looks again a little later, and commits only if something is left to do.
 */
export class Settler {
  readonly #setup: Setup
  readonly #committer: Committer
  readonly #waits: [Extension, Map<string, () => void>][]

  constructor(setup: Setup, committer: Committer) {
    this.#setup = setup
    this.#committer = committer
    this.#waits = extensionsOf(setup.models.values()).map((extension) => [extension, new Map()])
  }

  notice({ writes }: Commit): void {
    for (const [extension, waits] of this.#waits) {
      const keys = writes.flatMap(({ write }) =>
        write.edits.flatMap((edit) => extension.unsettledBy(edit) ?? []),
      )
      for (const key of new Set(keys)) {
        waits.get(key)?.()
        const cancel = this.#setup.host.inBackground(REST_MS, () => {
          waits.delete(key)
          this.#settle(extension, key)
        })
        waits.set(key, cancel)
      }
    }
  }

  close(): void {
    for (const [, waits] of this.#waits.splice(0)) waits.forEach((cancel) => cancel())
  }

  #settle(extension: Extension, key: string): void {
    const { host, report } = this.#setup
    const txid = host.id()
    runJob(this.#committer, txid, (commit) => {
      const call = extension.settling(commit, key)
      if (call) commit.addCall(txid, call, { context: undefined })
    }).catch((thrown: unknown) => {
      if (this.#waits.length)
        report(wrap('server-error', 'The text field of a document could not be updated', thrown))
    })
  }
}
