import type { Entry, Tables } from '../protocol/delta'
import { noteErasure } from '../storage/erasure'
import { HEAD, readHead, seal } from '../storage/format'
import type { StoredRows } from '../storage/format'
import { bytesOf, runKey, runsExist } from '../storage/runs'
import type { Run } from '../protocol/run-set'
import type { StoreAccess } from '../storage/runs'
import { removeRows, trimLog } from '../storage/row-table'
import { createQueue, ignore } from '../support/async'
import type { Host } from '../support/host'
import { Sleep } from '../support/waits'
import { collectRuns } from './collector'
import { mergeRuns, RUN_ROWS, writeTable } from './compaction'
import type { Index } from './index-keys'
import { RunReader } from './run-reader'
import { RunWriter } from './run-writer'
import { condemnOtherRuns, transact } from './store-access'

/** The key of the copy of the rows under pending writes. */
export const PENDING_COPY = 'run/pending'

/** A tab does one job of each kind at a time: a checkpoint, a merge, and storing a reading that is not yet shown. */
export type Job = 'checkpoint' | 'merge' | 'spill'

/** Gives the rows that older runs have under these keys. */
export type LookUp = (type: string, keys: string[]) => Promise<Map<string, Entry>>

/** Spares the first screen, and lets other tabs finish the reads that they have begun. */
const COLLECTION_DELAY_MS = 500

export const idsOf = (runs: readonly Run[] = []): string[] => runs.map(({ id }) => id)

/** The entries from `position` on, by type, in groups that each make one run. */
function changesSince(tables: Tables, position: number): Map<string, Entry[]>[] {
  const groups: Map<string, Entry[]>[] = []
  let room = 0
  for (const [type, table] of tables) {
    let entries: Entry[] | undefined
    for (const entry of table.values()) {
      if (entry.seq < position) continue
      if (!room) {
        groups.push(new Map())
        room = 2 * RUN_ROWS
        entries = undefined
      }
      if (!entries) groups.at(-1)?.set(type, (entries = []))
      entries?.push(entry)
      room--
    }
  }
  return groups
}

/** Writes runs, and clears away those that came to nothing. */
export class RunStore {
  readonly reader: RunReader
  /** The ids of the runs whose indexes this tab has made from their rows, or has checked against them. */
  readonly trusted = new Set<string>()
  /** Set by the first exchange, before there can be anything to read or write. */
  access!: StoreAccess
  /** The runs of the rows that are shown, while the head does not name them. */
  readonly #shown: () => string[]
  readonly #host: Host
  readonly #indexes: ReadonlyMap<string, Index[]>
  /** The runs of each job that the head does not name yet. */
  readonly #staged = new Map<Job, string[]>()
  readonly #collecting = createQueue()
  /** A page that was killed may have left runs behind. */
  #mayHaveLitter = true

  constructor(host: Host, indexes: ReadonlyMap<string, Index[]>, shown: () => string[]) {
    this.#shown = shown
    this.#host = host
    this.#indexes = indexes
    this.reader = new RunReader(host, () => this.access)
  }

  indexesOf(type: string): Index[] {
    return this.#indexes.get(type) ?? []
  }

  staged(): string[] {
    return [...this.#staged.values(), this.#shown()].flat()
  }

  /** The head names these runs. */
  installed(runs: Run[]): void {
    const ids = idsOf(runs)
    for (const [job, staged] of this.#staged)
      this.#staged.set(
        job,
        staged.filter((id) => !ids.includes(id)),
      )
    const kept = [...ids, ...this.staged()]
    this.reader.keepOnly(kept)
    for (const id of this.trusted) if (!kept.includes(id)) this.trusted.delete(id)
  }

  /** Starts deleting the runs that no longer count. */
  collect(): void {
    void new Sleep(this.#host)
      .take(this.access.signal, COLLECTION_DELAY_MS)
      .then(() => this.#collecting(() => collectRuns(this.access)))
      .catch(ignore)
  }

  /** Gives up the runs that the last job of this kind left. Other tabs' go only once, or two would keep stopping each other. */
  async abandon(job: Job): Promise<void> {
    const own = this.#staged.get(job) ?? []
    this.#staged.set(job, [])
    if (!this.#mayHaveLitter && !own.length) return
    await transact(this.access, async (tx) => {
      const kept = [...idsOf((await readHead(tx)).head?.rows?.base.runs), ...this.staged()]
      if (this.#mayHaveLitter) await condemnOtherRuns(tx, kept)
      else for (const id of own) if (!kept.includes(id)) tx.delete(runKey(id))
    })
    this.#mayHaveLitter = false
    this.collect()
  }

  /** Writes the entries that `tables` has at the call, from `position` on. `older` is unset if no run is. */
  async write(
    job: Job,
    tables: Tables,
    position: number,
    older: LookUp | undefined,
    isFirst = true,
  ): Promise<Run[]> {
    const groups = changesSince(tables, position)
    if (isFirst) await this.abandon(job)
    const runs: Run[] = []
    for (const group of groups) {
      const writer = this.#writer(job)
      for (const [type, entries] of group) {
        const indexes = this.indexesOf(type)
        const replaced = indexes.length
          ? await older?.(
              type,
              entries.map(({ key }) => key),
            )
          : undefined
        await writeTable(writer, type, entries, indexes, [...(replaced?.values() ?? [])])
      }
      await writer.flush()
      runs.push(writer.run)
      this.trusted.add(writer.run.id)
    }
    return runs
  }

  /** Puts one run in the place of several, if the head still names them. Returns the stored rows afterwards. */
  async merge(runs: Run[], areAll: boolean, erasesTo?: number): Promise<StoredRows | undefined> {
    try {
      await this.abandon('merge')
      const writer = this.#writer('merge')
      await mergeRuns(
        writer,
        this.reader,
        runs,
        (type) => this.indexesOf(type),
        areAll,
        erasesTo !== undefined,
      )
      await writer.flush()
      if (runs.every(({ id }) => this.trusted.has(id))) this.trusted.add(writer.run.id)
      return await this.#replace(runs, writer.run, erasesTo)
    } finally {
      await this.abandon('merge').catch(ignore)
    }
  }

  /** Whether none of these runs has been replaced. If so, a page that they lack is damage. */
  stillCount(runs: Run[]): Promise<boolean> {
    return transact(this.access, async (tx) => {
      const named = idsOf((await readHead(tx)).head?.rows?.base.runs)
      return runs.every(({ id }) => named.includes(id))
    })
  }

  /** Removes the stored rows, if they are still in these runs. Returns whether they were. */
  evict(runs: Run[]): Promise<boolean> {
    return transact(this.access, async (tx) => {
      const { head } = await readHead(tx)
      if (!head || idsOf(head.rows?.base.runs).join() !== idsOf(runs).join()) return false
      removeRows(tx, head)
      tx.put(HEAD, seal(head))
      return true
    })
  }

  async #replace(old: Run[], merged: Run, erasesTo: number | undefined): Promise<StoredRows | undefined> {
    const rows = await transact(this.access, async (tx) => {
      const { head } = await readHead(tx)
      const base = head?.rows?.base
      const at = idsOf(base?.runs).indexOf(old[0]?.id ?? '')
      const isUnchanged = at >= 0 && old.every(({ id }, offset) => base?.runs?.[at + offset]?.id === id)
      if (!base || !isUnchanged || !(await runsExist(tx, [merged]))) return undefined
      base.runs?.splice(at, old.length, merged)
      base.bytes += merged.bytes - bytesOf(old)
      for (const { id } of old) tx.delete(runKey(id))
      if (head.rows && erasesTo !== undefined) {
        trimLog(tx, head.rows)
        tx.delete(PENDING_COPY)
        noteErasure(head.rows, erasesTo, this.#host.now())
      }
      tx.put(HEAD, seal(head))
      return head.rows
    })
    if (rows) this.#staged.set('merge', [])
    this.collect()
    return rows
  }

  #writer(job: Job): RunWriter {
    const id = this.#host.id()
    this.#staged.get(job)?.push(id)
    return new RunWriter(id, this.#host, this.access)
  }
}
