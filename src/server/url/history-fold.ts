import type { Head } from '../../log/types'
import { emptyDelta, ORIGIN } from '../../protocol/delta'
import type { Entry } from '../../protocol/delta'
import { isControlEvent, readChange, readTxid, START } from '../../protocol/events'
import { Fold } from '../../protocol/fold'
import { valueAt } from '../../protocol/json'
import { toOffset } from '../../protocol/offsets'
import { fingerprint } from '../../support/fingerprint'
import { fnv1a } from '../../support/fnv1a'
import { pacer } from '../../support/waits'
import { COMMIT_TYPE } from '../../transport/push-format'
import type { Change, Origin } from '../changes'
import type { PushRecord } from '../ledger'
import type { Setup } from '../setup'
import { StreamState } from '../state'
import { probedCount, readCommit } from './commit-events'

/** The last messages that were read. Reading them again shows whether the stream is still the same one. */
export interface Overlap {
  from: string
  length: number
  /** The fingerprint of the last of them. */
  last: string | undefined
}

/** How far the handler has read a stream on its server. A checkpoint stores it as it is. */
export interface Progress {
  /** The stream server's own. */
  offset: string
  /** The number of messages before `offset`. */
  position: number
  closed?: boolean
  /** The count of the last commit. */
  count: number
  /** As every commit has it. */
  since?: string
  /** The fingerprint of the stream's first message. */
  first?: string
  overlap?: Overlap
  /** See `chain`. A checkpoint of release 0.2 has none. */
  hash?: number
  /** The position of the last `reset`. Offsets count from there, since what came before may expire. */
  base?: number
}

/** A device whose offset is further back than this many messages gets a snapshot. */
const KEPT_HASHES = 100_000

/**
 * The hash of the messages since the last commit or reset, which is an offset's tag. Every instance gets the same one,
 * wherever it began to read. A commit has a random part, so two histories agree only if they share it.
 */
const chain = (before: number, print: string | undefined): number => fnv1a(`${before} ${print}`) >>> 0

const toTag = (hash: number): string => hash.toString(16).padStart(8, '0')

function originOf(message: unknown): Origin | undefined {
  const [txid, author, derived, undoes] = ['txid', 'author', 'derived', 'undoes'].map((name) =>
    valueAt(message, ['headers', name]),
  )
  const id = readTxid(txid)
  if (id === undefined) return undefined
  return {
    txid: id,
    author: typeof author === 'string' ? author : undefined,
    derived: derived === true || undefined,
    undoes: readTxid(undoes),
  }
}

/** One history of a stream on a stream server, folded into a state. It is a function of the messages so far. */
export class HistoryFold {
  readonly state: StreamState
  progress: Progress
  readonly #setup: Setup
  /** The hash at each of the latest positions. The last is that of `progress`. */
  #hashes: number[]

  constructor(
    setup: Setup,
    progress: Progress = { offset: START, position: 0, count: 0 },
    state?: StreamState,
  ) {
    this.#setup = setup
    this.progress = progress
    // The last message that a handler read is nearly always a commit.
    this.#hashes = [progress.hash ?? (progress.position && chain(0, progress.overlap?.last))]
    this.state = state ?? new StreamState({ position: 0, offset: START })
    this.state.offset = this.#offset()
    this.state.closed = !!progress.closed
  }

  /** As its offset names it. */
  get head(): Head {
    const { position, base = 0 } = this.progress
    return { position: position - base, tag: toTag(this.#hashes.at(-1) as number) }
  }

  /** The state's position for one that an offset names, with its tag. */
  find(named: number): Head | undefined {
    const { position: head, base = 0 } = this.progress
    const position = base + named
    const hash = position <= head ? this.#hashes.at(position - head - 1) : undefined
    return hash === undefined ? undefined : { position, tag: toTag(hash) }
  }

  /**
   * Adds the stream's next messages, and gives false if two commits had one count. The state moves in one step at the
   * end, so readers never see a part of them.
   * @param isHistory No reader is waiting for these messages.
   */
  async add(messages: readonly unknown[], end: Partial<Progress>, isHistory: boolean): Promise<boolean> {
    const { host, models, report } = this.#setup
    const { state } = this
    const next = { ...this.progress }
    const delta = emptyDelta(ORIGIN)
    const base = (type: string, key: string): Entry | undefined => state.rows.get(type, key)
    const entryOf = (type: string, key: string): Entry | undefined =>
      delta.tables.get(type)?.get(key) ?? (delta.whole ? undefined : base(type, key))
    const merges = (type: string): boolean => !!models.get(type)?.merge
    const fold = new Fold(delta, {
      base,
      merges,
      knows: (type) => models.has(type),
      onChange: undefined,
      report,
    })
    const pace = pacer(host)
    const pushes: [PushRecord, number][] = []
    const hashes: number[] = []
    let hash = this.#hashes.at(-1) as number
    let changes: Change[] = []
    let isInOrder = true
    let { bracket } = state
    if (!next.position && messages.length) next.first = fingerprint(messages[0])
    for (const message of messages) {
      const seq = next.position++
      const commit = readCommit(message)
      const control = isControlEvent(message) ? message.headers.control : undefined
      const isReset = control === 'reset'
      if (control === 'snapshot-start' || control === 'snapshot-end')
        bracket = { control, seq, readAt: host.elapsed() }
      hashes.push((hash = chain(commit || isReset ? 0 : hash, fingerprint(message))))
      if (commit) {
        isInOrder &&= commit.count > next.count
        next.count = Math.max(next.count, commit.count)
        next.since ??= commit.since
        for (const push of commit.pushes) pushes.push([push, seq])
        continue
      }
      next.count = Math.max(next.count, probedCount(message))
      const event = readChange(message)
      const target = typeof event === 'string' || event.type === COMMIT_TYPE ? undefined : event
      const before = target && entryOf(target.type, target.key)?.value
      fold.add(message, seq)
      const after = target && entryOf(target.type, target.key)?.value
      const row =
        target && before !== after ? { type: target.type, key: target.key, before, after } : undefined
      const origin = originOf(message)
      if (isReset) {
        next.base = seq
        // The rows are gone, but a job must still learn that it has landed.
        changes = changes.map((change) => ({ seq: change.seq, origin: change.origin }))
      }
      if (row ?? origin) changes.push({ seq, origin, row })
      if (seq % 512 === 511) await pace()
    }

    if (delta.whole) state.clear((next.base ?? 0) + 1)
    for (const [push, seq] of pushes) state.ledger.add(push, seq)
    for (const each of hashes) this.#hashes.push(each)
    if (this.#hashes.length > 2 * KEPT_HASHES) this.#hashes = this.#hashes.slice(-KEPT_HASHES)
    this.progress = { ...next, ...end, hash }
    state.advance(changes, { position: next.position, offset: this.#offset() }, isHistory)
    state.closed = !!this.progress.closed
    state.bracket = bracket
    return isInOrder
  }

  #offset(): string {
    return toOffset({ upstream: this.progress.offset, ...this.head })
  }
}
