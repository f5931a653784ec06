// Records on their way into the tables and back.
import { headOf } from './driver'
import type { SqlRow } from './driver'
import { restoreJson, restoreText, storeJson, storeText } from './text'
import type { Append, Progress, StoredCommit, StoredRow, StoredWriter } from './types'

export const storedWriter = (writer: StoredWriter): StoredWriter => ({
  ...writer,
  writer: storeText(writer.writer),
  record: storeJson(writer.record),
})

export const storedAppend = (commit: Append): Append => ({
  ...commit,
  writes: storeJson(commit.writes),
  rows: commit.rows.map((row) => ({
    ...row,
    type: storeText(row.type),
    key: storeText(row.key),
    value: row.value && storeJson(row.value),
  })),
  writers: commit.writers.map(storedWriter),
  effects: commit.effects.map(storeText),
})

export const commitOf = (row: SqlRow): StoredCommit => ({
  parent: { position: Number(row.start), tag: row.parent as string },
  head: headOf(row),
  time: Number(row.time),
  writes: restoreJson(row.writes as string),
})

export const progressOf = ({ effect, done, owed, owner }: SqlRow): Progress => ({
  effect: restoreText(effect as string),
  done: Number(done),
  isOwed: Number(done) < Number(owed),
  owner: (owner as string | null) ?? undefined,
})

export const rowOf = ({ type, key, seq, first_seq, value }: SqlRow): StoredRow => ({
  type: restoreText(type as string),
  key: restoreText(key as string),
  seq: Number(seq),
  firstSeq: Number(first_seq),
  value: typeof value === 'string' ? restoreJson(value) : undefined,
})

export const writerOf = (
  author: unknown,
  writer: unknown,
  start: unknown,
  record: unknown,
): StoredWriter => ({
  author: author as string,
  writer: restoreText(writer as string),
  position: Number(start),
  record: restoreJson(record as string),
})
