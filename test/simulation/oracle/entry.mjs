import { rowId } from './truth.mjs'

/** One write that the app made, and all that has become of it. */
export class Entry {
  /** What it means is one of these: fixed `changes`, a mutator's `run`, or the `calls` of a debounced write. */
  changes = undefined
  run = undefined
  calls = undefined
  /** For a mutator, the `rowId` of each row that it may change. */
  targets = undefined
  /** For a later part of a debounced write, that write, and the calls that this part holds. */
  first = undefined
  ownCalls = undefined
  /** The write that it is the undo or redo of. */
  reverses = undefined
  /** The pending writes that had inserted its rows. It must fail with them, or it could replace a peer's row. */
  buildsOn = []
  /** For an undo, the lists of changes of which it has stored one. */
  variants = undefined
  /** It is an undo, and some tab has found nothing left for it to reverse. */
  cameToNothing = false
  /** How many appends the stream held once it had last been void there. */
  voidedAt = undefined
  /** The server refuses it every time. */
  forbidden = false

  /** How many appends the stream held once it had landed. 0 for a write with no events. */
  landedAt = undefined
  /** A durable commit or an unloading page has kept it, and the user has not cleared the store since. */
  owed = false
  wasStored = false
  /** How many appends its tab had read when it was made, or -1 before the first load. */
  madeOnCount = -1
  /** How many appends lay before the stream that its tab had read. */
  madeOnOrigin = 0
  /** The store was failing at some time between its making and the first commit that held it. */
  metStoreFault = undefined
  /** Its `saved` was rejected. */
  saveFailed = false
  /** The user cleared the store while it was there. */
  wasCleared = false
  /** A request has carried it, or a tab has said that one was about to. */
  wasTried = false
  /** For each sending, its `changes` as they applied, and its `calls`. */
  sentAs = []
  /** A tab other than its own has sent it. */
  sentByOther = false
  /** The tabs that have heard the server accept it. */
  acceptedIn = new Set()
  wasSetAside = false
  /** An outbox has shown it with `history-lost`. */
  wasInDoubt = false
  /** The server has had cause to refuse it. */
  wasRefused = false
  discarded = false
  discardedAt = undefined
  /** A commit has removed it for that discard, or its tab has left in good order. */
  discardStored = false
  discardOwed = false
  /** Retries that the app asked for although told that it may have landed. */
  blindRetries = 0
  /** It is a later part, which its tab has set aside because its calls may have gone. Only a retry sends it. */
  callsAreInDoubt = false

  constructor(details) {
    Object.assign(this, details)
  }

  /** A later part of a debounced write may have landed inside that write. */
  get hasLanded() {
    return [this, ...(this.ownCalls ?? [])].some(({ landedAt }) => landedAt !== undefined)
  }

  /** A later part may come to light only after its calls have been refused or set aside, as calls of the first. */
  takeCallsOf(row) {
    this.ownCalls ??= this.callsIn(row)
    for (const fact of ['wasRefused', 'wasSetAside']) this[fact] ||= this.ownCalls.every((call) => call[fact])
  }

  mayChange(id) {
    if (this.reverses) return this.reverses.mayChange(id)
    const changes = this.changes ?? this.calls?.map(({ change }) => change)
    return (changes?.map(rowId) ?? this.targets).includes(id)
  }

  /** The calls that an outbox row holds. Each sets a field that no other does. */
  callsIn({ changes: [{ patches }] }) {
    return this.calls.filter(({ field }) => patches.some(({ path }) => path[0] === field))
  }

  /** Its changes to these rows, as an outbox row has it. Nothing, if its mutator throws. */
  changesOn(rows, outboxRow) {
    if (this.run) return this.run(rows)
    if (!this.calls) return this.changes
    const { type, key } = this.calls[0].change
    return [{ type, key, edits: this.callsIn(outboxRow).flatMap(({ change }) => change.edits) }]
  }
}
