// What a handler asks of the database that holds its streams.

/** A place in a stream's history. */
export interface Head {
  /** Counts the changes so far. A commit that changes no row counts as one. */
  position: number
  /** Drawn for each commit, so no other history has it: not a stream that was made again, nor a restored backup. */
  tag: string
}

/** Where every stream begins. */
export const EMPTY_HEAD: Head = { position: 0, tag: '00000000' }

export interface StoredRow {
  type: string
  key: string
  /** The positions of its last change, and of its insert. */
  seq: number
  firstSeq: number
  /** As JSON. Absent for a tombstone. */
  value: string | undefined
}

/** The receipts of one of a user's writers. */
export interface StoredWriter {
  author: string
  writer: string
  /** Where the commit that last changed it began. */
  position: number
  /** As JSON. */
  record: string
}

export interface StoredCommit {
  parent: Head
  head: Head
  time: number
  /** As JSON. */
  writes: string
}

/** A commit, with all that it changes in the other tables. */
export interface Append extends StoredCommit {
  /** At most one for each key. */
  rows: StoredRow[]
  writers: StoredWriter[]
  /** The appending instance's effects. One that is new to the stream begins with this commit. */
  effects: readonly string[]
}

export interface StoredStream {
  head: Head
  /** Tombstones from before this position may be gone. */
  horizon: number
  rows: StoredRow[]
  writers: StoredWriter[]
}

/** What has happened since a position, as of one moment. The commits may stop short of `head`. */
export interface Tail {
  head: Head
  commits: StoredCommit[]
  writers: StoredWriter[]
}

export interface Appender {
  read(stream: string, from: number, mostCommits: number): Promise<Tail>
  /**
   * Gives false, and changes nothing, unless the stream's head is still `parent` and this instance has read every
   * revocation. If it throws, it may have landed.
   */
  append(stream: string, commit: Append): Promise<boolean>
}

/** While it is held, no other instance can append to its stream. An append releases it. */
export interface StreamLock extends Appender {
  release(): void
}

/** One effect's turn on one stream. */
export interface Lease {
  stream: string
  effect: string
  owner: string
}

/** How far an effect has come on one stream. */
export interface Progress {
  effect: string
  /** It has run for every write before this position. */
  done: number
  /** An instance that has the effect has appended since then. One that has been removed stays behind without that. */
  isOwed: boolean
  /** The holder of its lease, if that has not run out. */
  owner: string | undefined
}

/** Where a handler keeps its streams: `sqliteLog` or `postgresLog`. Its methods are the handler's, and may change. */
export interface Log extends Appender {
  /** The current rows, with no history. */
  load(stream: string): Promise<StoredStream>
  /** Nothing where appends take turns by themselves. */
  lock(stream: string): Promise<StreamLock | undefined>
  /** The tag at a position before the head, if the history from there on is kept. */
  tagAt(stream: string, position: number): Promise<string | undefined>
  /** The commits from `from` up to `to` that changed this row, oldest first. A few others may be among them. */
  commitsOf(
    stream: string,
    row: { type: string; key: string },
    from: number,
    to: number,
  ): Promise<StoredCommit[]>
  /** Calls `wake` when the head may have moved, with its tag if that is known. Returns the undo. */
  watch(stream: string, wake: (tag?: string) => void): () => void
  /** If the head is still `head`, drops the tombstones before `horizon` and these writers, and saves `summaries`. */
  forget(
    stream: string,
    head: Head,
    old: { horizon: number; writers: Omit<StoredWriter, 'record'>[]; summaries: StoredWriter[] },
  ): Promise<void>

  /** Has every instance call its `onRevoke` listeners, before it learns of any later commit. */
  revoke(author: string): Promise<void>
  /** Returns the undo. */
  onRevoke(listener: (author: string) => void): () => void
  /** Sends up to 7,000 bytes to the other instances, at most once, and stores nothing. On SQLite they are those on the same connection.
   * Where that takes time, as on Postgres, it resolves once they have gone. */
  broadcast(topic: string, text: string): void | Promise<void>
  /** Returns the undo. */
  subscribe(topic: string, listener: (text: string) => void): () => void

  /** Some of the streams on which this effect is behind, and which no instance is working on. */
  streamsOwing(effect: string): Promise<string[]>
  /** Of every effect that has begun on this stream, whichever instances have it. */
  progressOf(stream: string): Promise<Progress[]>
  /** Forgets an effect on this stream, unless it is owed or running there. */
  retire(stream: string, effect: string): Promise<void>
  /** Takes the lease for `ms`, if the effect is behind and nobody holds it. Gives its progress. */
  claim(lease: Lease, ms: number): Promise<number | undefined>
  /** Saves the progress, and holds the lease for `ms` from now. Gives false if the lease has been lost. */
  renew(lease: Lease, position: number, ms: number): Promise<boolean>

  /**
   * Drops the commits from before `time` that these effects have passed, and any other that is owed or running. Gives
   * the others that have held some back, though no instance is running them.
   */
  prune(time: number, effects: readonly string[]): Promise<string[]>
  /** Erases the history before `position`, and moves the head to a place with this tag that no reader can follow to. */
  compact(stream: string, position: number, tag: string, scrub: (record: string) => string): Promise<void>
  delete(stream: string): Promise<void>
}
