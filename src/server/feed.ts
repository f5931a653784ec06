import type { Head } from '../log/types'
import type { Model } from '../protocol/definition'
import { SNAPSHOT_PATIENCE_MS, START } from '../protocol/events'
import type { ControlEvent } from '../protocol/events'
import { isBefore, readOffset, RESTART } from '../protocol/offsets'
import { ignore } from '../support/async'
import { getOrAdd } from '../support/maps'
import { SNAPSHOT_OFFSET } from '../transport/push-format'
import type { Committer } from './committer'
import type { PushRecord } from './ledger'
import { newsSince, receiptsOf, rowsSince, snapshotOf } from './news'
import type { Form } from './news'
import { emptyEvent } from './own-events'
import type { Replica } from './replica'
import type { Reader } from './scopes/rules'
import { ScopeIndex } from './scopes/scope-index'
import { Viewer } from './scopes/viewer'
import type { Setup } from './setup'
import type { StreamState } from './state'

/** One reader's place. */
export interface Cursor {
  readonly author: string
  readonly form: Form
  readonly state: StreamState
  /** Absent if every user sees every row. */
  readonly viewer?: Viewer
  offset: string
  /** `nothing`: it has no rows. `other`: it has rows that it must drop. `lost`: it must be sent to `RESTART`. */
  from: number | 'nothing' | 'other' | 'lost'
  /** It has come back by a detour, so it is no StreamDB client. */
  tookDetour?: boolean
}

/** Events that count only as a whole. */
export interface Batch {
  /** The events as JSON, some at a time, with commas between them and no brackets. */
  chunks: Iterable<string>
  /** Many readers get this very object, and `chunks` is an array. */
  isShared: boolean
  /** See `News`. */
  lacksEchoes?: boolean
  offset: string
  upToDate: boolean
  closed: boolean
}

/** What one reader is sent next. `receipts` is one more chunk, or empty. */
export interface Delivery {
  batch: Batch
  receipts: string
}

export interface Follower {
  moved(): void
  /** Nothing has been sent for a while. */
  idle?(): void
  /** The stream cannot be followed. A new request will find out why. */
  failed(): void
}

const CHUNK_LENGTH = 64 * 1024
/** Bun closes a connection after 10 s of silence. */
const IDLE_MS = 5000
/** A long-poll comes back at once, and should find the stream still watched. */
const LINGER_MS = 1000
/** Reads add an empty commit no more often than this, so a reader cannot fill the log. */
const ADVANCE_MS = 1000

/**
 * An empty batch whose offset goes back. Every release of StreamDB then rebuilds from a snapshot, and keeps its rows
 * and its writes meanwhile. Any other reader goes on from that offset, where it finds a `reset` and every row.
 */
const START_AGAIN: Batch = {
  chunks: [],
  isShared: false,
  offset: RESTART,
  upToDate: false,
  closed: false,
}

/**
 * A client of release 0.2 cannot take rows in place of their history, and asks just as any other reader does. Those
 * are better off with the rows than with a `reset`. So the two are told apart as above, by an offset that goes back,
 * but one that still names the reader's place. Only a reader that is not StreamDB comes back with it.
 */
const toDetour = ({ position, tag }: Head): string => `${position}.${tag}`

function readDetour(offset: string): Head | undefined {
  const [, position, tag] = /^(\d{1,12})\.([\da-z]{8})$/.exec(offset) ?? []
  return tag ? { position: Number(position), tag } : undefined
}

const isUnnumbered = ({ numbered }: PushRecord): boolean => !numbered

function* chunked(...lists: Iterable<unknown>[]): Generator<string> {
  let chunk = ''
  for (const events of lists) {
    for (const event of events) {
      chunk += (chunk && ',') + JSON.stringify(event)
      if (chunk.length < CHUNK_LENGTH) continue
      yield chunk
      chunk = ''
    }
  }
  if (chunk) yield chunk
}

/**
 * Serves all of one stream's readers from its state, and watches the log while any of them is live. A reader has no
 * queue: whenever it can take more, it gets one batch from where it is to the head. Those that keep up are all at the
 * same place, and share one encoding. With `access` a reader has a `Viewer`, and is woken only by what concerns it.
 */
export class Feed {
  readonly #replica: Replica
  readonly #committer: Committer
  readonly #setup: Setup
  readonly #followers = new Set<Follower>()
  /** The state as the followers were last told of it. */
  #told: Partial<Pick<StreamState, 'rows' | 'closed' | 'bracket'>> & { position: number } = { position: 0 }
  /** While followers are being told: the batches of those who were up to date. */
  #shared: { from: number; byAudience: Map<string, Batch> } | undefined
  #stopWatching: (() => void) | undefined
  #cancelLinger: () => void = ignore
  #advancedAt = -Infinity
  #advancing: Promise<void> | undefined

  constructor(replica: Replica, committer: Committer, setup: Setup) {
    this.#replica = replica
    this.#committer = committer
    this.#setup = setup
    replica.onMove = () => this.#tell()
  }

  /** Catches up, and finds the reader's place. */
  async open(offset: string, reader: Reader, form: Form, inDoubt = false): Promise<Cursor> {
    const state = await this.#replica.current({ inDoubt })
    const { author } = reader
    const viewer = this.#setup.rules && new Viewer(reader, state, this.#setup.rules)
    const at = (from: Cursor['from']): Cursor => ({ author, form, state, viewer, offset, from })
    if (offset === START || offset === SNAPSHOT_OFFSET) return at('nothing')
    if (offset === RESTART) return at('other')
    const head = (viewer ?? state).offset
    if (offset === 'now' || offset === head) {
      viewer?.reachHead()
      return { ...at(state.position), offset: head }
    }
    const { log } = this.#replica
    const [detour, named] = [viewer ? undefined : readDetour(offset), readOffset(offset)]
    // Such an offset tells a client no position, so it counts this batch's messages.
    if (!detour && !named && !viewer)
      return { ...at((await log.positionOfUpstream?.(state, offset)) ?? 'lost'), form: 'plain' }
    if (viewer && named) await this.#makeRoomForGain(state, named, viewer)
    const place = detour ?? (isBefore(offset, (viewer ?? state).offset) ? named : undefined)
    const position = place && (await this.#resume(state, place, viewer))
    // After a restart, a client of release 0.2 would give up the write that it had in flight if it had to skip history.
    if (
      position !== undefined &&
      !detour &&
      ((form === 'plain' && !viewer) || state.ledger.pushesOf(author, position).some(isUnnumbered))
    ) {
      await log.recall?.(state, position)
    }
    if (!detour) return at(position ?? 'lost')
    if (position === 0) return at('nothing')
    return { ...at(position ?? 'other'), tookDetour: true }
  }

  /** The history was loaded again, so the reader must find its place anew. */
  isOutdated({ state, viewer }: Cursor): boolean {
    return state !== this.#replica.log.state || !!viewer?.isOutdated
  }

  hasNews({ state, viewer, offset }: Cursor): boolean {
    return offset !== (viewer ?? state).offset || state.closed
  }

  /** Whether this row exists, and the reader may see it. */
  sees({ state, viewer }: Cursor, { type }: Model, key: string): boolean {
    return viewer ? viewer.sees(type, key) : !!state.rows.get(type, key)
  }

  /** Moves the cursor to the head if all that it has missed is hidden from it, and says whether it did. */
  passOver(cursor: Cursor): boolean {
    const { state, viewer, author, form, from } = cursor
    if (!viewer || typeof from !== 'number' || state.closed || this.#bracketFor(cursor).length) return false
    if (state.ledger.pushesOf(author, from).length || viewer.newsSince(from, form)?.events.length !== 0)
      return false
    viewer.reachHead()
    cursor.from = state.position
    return true
  }

  /** Moves the cursor to the head. */
  next(cursor: Cursor): Delivery {
    const { state, viewer, from, author, form } = cursor
    const pushes = state.ledger.pushesOf(author, typeof from === 'number' ? from : 0)
    let batch = this.#sharedBatchFor(cursor)
    // A write with no number is known only by its echo. Its device must be told that it has skipped some of those.
    if (batch.lacksEchoes && (viewer || form !== 'plain') && pushes.some(isUnnumbered)) batch = START_AGAIN
    const receipts = batch.upToDate ? receiptsOf(pushes, typeof from !== 'number') : []
    cursor.offset = batch.offset
    cursor.from = batch.upToDate ? state.position : 'lost'
    cursor.tookDetour = false
    viewer?.reachHead()
    return { batch, receipts: receipts.length ? JSON.stringify(receipts).slice(1, -1) : '' }
  }

  /** Returns the undo. */
  follow({ viewer }: Cursor, follower: Follower): () => void {
    this.#followers.add(follower)
    viewer?.follow(() => follower.moved())
    this.#cancelLinger()
    this.#stopWatching ??= this.#watch()
    return () => {
      viewer?.unfollow()
      if (!this.#followers.delete(follower) || this.#followers.size) return
      this.#cancelLinger = this.#setup.host.inBackground(LINGER_MS, () => this.close())
    }
  }

  close(): void {
    this.#cancelLinger()
    this.#stopWatching?.()
    this.#stopWatching = undefined
  }

  /** A new `context` can give a scope to a reader who is at the head. Its rows need a later position to arrive at. */
  async #makeRoomForGain(state: StreamState, named: Head, viewer: Viewer): Promise<void> {
    const head = readOffset(state.offset) as Head
    if (named.position !== head.position || state.closed) return
    if (!viewer.resumeAt({ position: state.position, tag: head.tag }, named.tag)) return
    await (this.#advancing ??= this.#advance().finally(() => (this.#advancing = undefined)))
  }

  /** All who gain a scope meanwhile wait for this one commit, since the other way is to send them every row again. */
  async #advance(): Promise<void> {
    const { host } = this.#setup
    const wait = this.#advancedAt + ADVANCE_MS - host.elapsed()
    if (wait > 0) await new Promise<void>((resolve) => host.after(wait, resolve))
    this.#advancedAt = host.elapsed()
    await this.#committer.advance()
  }

  /** The state's position for the place that an offset names, if it is of this history. */
  async #resume(state: StreamState, named: Head, viewer: Viewer | undefined): Promise<number | undefined> {
    const { log } = this.#replica
    const place = await log.find(state, named.position)
    if (!place || (viewer && place.position === state.position)) return undefined
    if (viewer ? viewer.resumeAt(place, named.tag) : place.tag === named.tag) return place.position
    if (!viewer || !log.recallPast) return undefined
    // Rows may have left the reader's scopes before the stream was loaded. The log knows those, and is asked only now.
    await this.#replica.inTurn(async () => log.recallPast?.(state))
    return viewer.resumeAt(place, named.tag) ? place.position : undefined
  }

  #sharedBatchFor(cursor: Cursor): Batch {
    const { viewer, from, form } = cursor
    const shared = this.#shared
    if (!shared || typeof from !== 'number') return this.#batchFor(cursor)
    const audience = viewer ? viewer.audienceSince(from) : from === shared.from ? '' : undefined
    if (audience === undefined) return this.#batchFor(cursor)
    const batch = getOrAdd(shared.byAudience, form + audience, () => {
      const own = this.#batchFor(cursor)
      return { ...own, chunks: [...own.chunks], isShared: !viewer }
    })
    if (!viewer) return batch
    // Whether a snapshot is the shorter way depends on all the rows that a user has.
    return batch.upToDate ? { ...batch, offset: viewer.offset } : this.#batchFor(cursor)
  }

  #batchFor(cursor: Cursor): Batch {
    const { state, viewer, from, form, offset: before, tookDetour } = cursor
    const { offset } = viewer ?? state
    const head = { offset, closed: state.closed, upToDate: true, isShared: false }
    if (from === 'lost') return START_AGAIN
    if (typeof from === 'string') {
      const reset = from === 'other' ? [{ headers: { control: 'reset' } }] : []
      const bracket = this.#bracketFor(cursor)
      const rows = viewer?.snapshot(
        bracket.length + receiptsOf(state.ledger.pushesOf(cursor.author, 0), true).length,
      )
      return { ...head, chunks: chunked(reset, rows ?? snapshotOf(state), bracket) }
    }
    if (offset === before) return { ...head, chunks: [] }
    const news = viewer
      ? viewer.newsSince(from, form)
      : tookDetour
        ? rowsSince(state, from, 'plain')
        : newsSince(state, from, form, this.#setup.models)
    const place = !news && form === 'plain' && !viewer && !tookDetour && readOffset(before)
    if (!news) return place ? { ...START_AGAIN, offset: toDetour(place) } : START_AGAIN
    const chunks = neverEmpty(chunked(news.events, this.#bracketFor(cursor)))
    return { ...head, chunks, lacksEchoes: news.lacksEchoes }
  }

  /**
   * A back end's snapshot may span several appends. A batch from its midst ends with `snapshot-start`, so that a device
   * goes on showing its old rows until `snapshot-end`. One that is never ended holds up new devices only for a while.
   * The plain form has neither, since tabs of release 0.2 must all count the same messages.
   */
  #bracketFor({ state: { bracket }, from, form }: Cursor): ControlEvent[] {
    if (!bracket || form === 'plain') return []
    const { control, seq, readAt } = bracket
    const isOpen = control === 'snapshot-start' && this.#setup.host.elapsed() < readAt + SNAPSHOT_PATIENCE_MS
    return (typeof from === 'number' ? from <= seq : isOpen) ? [{ headers: { control } }] : []
  }

  #tell(): void {
    const { state } = this.#replica.log
    const told = this.#told
    if (!state) return
    const { rows, position, closed, bracket } = state
    const isSame = rows === told.rows && closed === told.closed && bracket === told.bracket
    if (isSame && position === told.position) return
    this.#told = { rows, position, closed, bracket }
    this.#shared = isSame ? { from: told.position, byAudience: new Map() } : undefined
    const { rules } = this.#setup
    const pushers = state.ledger.takePushers()
    if (rules && isSame) ScopeIndex.of(state, rules).audience.wake(pushers)
    else for (const follower of this.#followers) follower.moved()
    this.#shared = undefined
  }

  #watch(): () => void {
    const { host } = this.#setup
    const failed = (): void => this.#followers.forEach((follower) => follower.failed())
    const unwatch = this.#replica.log.watch((isKnown) =>
      this.#replica.current({ isKnown }).then(ignore, failed),
    )
    const beat = (): void => {
      cancelBeat = host.inBackground(IDLE_MS, beat)
      for (const follower of this.#followers) follower.idle?.()
    }
    let cancelBeat = host.inBackground(IDLE_MS, beat)
    return () => {
      unwatch()
      cancelBeat()
    }
  }
}

/** A client takes an SSE batch that moves its offset with no message for one whose data was lost. */
function* neverEmpty(chunks: Iterable<string>): Generator<string> {
  let isEmpty = true
  for (const chunk of chunks) {
    isEmpty = false
    yield chunk
  }
  if (isEmpty) yield JSON.stringify(emptyEvent())
}
