import type { Log, StoredCommit } from '../log/types'
import type { Fields } from '../protocol/json'
import { copyJson } from '../protocol/json'
import { rowId } from './changes'
import type { RowStep } from './changes'
import { takeStep, writesOf } from './logged'
import type { LoggedWrite } from './logged'
import { versionsOf } from './history'
import { toRowChange } from './row-change'
import type { StreamState } from './state'
import type { Models } from './stream-log'
import type { CommittedWrite } from './types'

/**
 * Goes forward through a stream's commits, and gives each write with its whole rows. The log has only what changed,
 * so a row is first taken back from its current value to where the replay stands. After that it is followed from there.
 */
export class Replay {
  readonly #log: Log
  readonly #stream: string
  readonly #models: Models
  readonly #rows = new Map<string, Fields | undefined>()

  constructor(log: Log, stream: string, models: Models) {
    this.#log = log
    this.#stream = stream
    this.#models = models
  }

  /** Finds the rows that the next commits begin with. `state` must have reached the last of them. */
  async prepare(commits: readonly StoredCommit[], state: StreamState): Promise<void> {
    const [from, end] = [commits[0]?.parent.position ?? 0, commits.at(-1)?.head.position ?? 0]
    const { position } = state
    const wanted = new Map<string, Pick<RowStep, 'type' | 'key'> & { value?: Fields; isLater: boolean }>()
    const changes = commits.flatMap(writesOf).flatMap((write) => write.changes)
    for (const [type, key] of changes) {
      const { value, seq = position - 1 } = state.rows.get(type, key) ?? {}
      const id = rowId({ type, key })
      if (!this.#rows.has(id)) wanted.set(id, { type, key, value, isLater: seq >= end })
    }
    for (const [type, key, , undo] of changes.reverse()) {
      const row = wanted.get(rowId({ type, key }))
      if (row && !row.isLater) row.value = takeStep(row.value, undo)
    }
    for (const [id, row] of wanted) {
      const since = row.isLater && (await this.#log.commitsOf(this.#stream, row, from, position))
      this.#rows.set(id, since ? versionsOf(row, row.value, since)[0]?.before : row.value)
    }
  }

  /** Each call of a function that it gives makes a new copy of that write. */
  *writesOf(commit: StoredCommit): Generator<() => CommittedWrite> {
    for (const write of writesOf(commit)) {
      const steps = write.changes.map(([type, key, redo]): RowStep => {
        const id = rowId({ type, key })
        const before = this.#rows.get(id)
        this.#rows.set(id, takeStep(before, redo))
        return { type, key, before, after: this.#rows.get(id) }
      })
      yield () => this.#show(write, commit.time, steps)
    }
  }

  #show({ txid: id, user, name, args }: LoggedWrite, time: number, steps: RowStep[]): CommittedWrite {
    const changes = steps.flatMap(({ type, ...step }) => {
      const model = this.#models.get(type)
      return model ? toRowChange({ model, ...step }) : []
    })
    return { id, stream: this.#stream, user, time, name, args: copyJson(args), changes }
  }
}
