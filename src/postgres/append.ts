import { sql } from '../log/driver'
import type { Statement } from '../log/driver'
import { rowHash } from '../log/text'
import type { Append } from '../log/types'

export const CHANNEL = 'streamdb'

/**
 * A whole append as one statement, so it is one round trip and holds its lock for no longer than Postgres takes.
 * Every other part selects from `moved`, which is empty unless the head was still the commit's parent. It gives one
 * row if the commit has landed.
 */
export function appendStatement(stream: string, commit: Append, notice: string): Statement {
  const { parent, head, time, writes, rows, writers, effects } = commit
  const start = parent.position
  const column = <Item>(items: readonly Item[], name: keyof Item): unknown[] =>
    items.map((item) => item[name] ?? null)
  return sql`
    WITH updated AS (
      UPDATE streamdb_streams SET head = ${head.position}, tag = ${head.tag}
      WHERE stream = ${stream} AND head = ${start} AND tag = ${parent.tag} RETURNING stream, head, tag
    ), created AS (
      INSERT INTO streamdb_streams (stream, head, tag) SELECT ${stream}, ${head.position}, ${head.tag}
      WHERE ${start === 0} ON CONFLICT DO NOTHING RETURNING stream, head, tag
    ), moved AS (
      SELECT *, ${start}::bigint AS start FROM (SELECT * FROM updated UNION ALL SELECT * FROM created) AS either
    ), changed AS (
      SELECT stream, start, given.*, sha256(convert_to(key, 'UTF8')) AS key_hash FROM moved, unnest(
        ${column(rows, 'type')}::text[], ${column(rows, 'key')}::text[], ${column(rows, 'seq')}::bigint[],
        ${column(rows, 'firstSeq')}::bigint[], ${column(rows, 'value')}::text[], ${rows.map(rowHash)}::integer[]
      ) AS given (type, key, seq, first_seq, value, row_hash)
    ), commits AS (
      INSERT INTO streamdb_commits SELECT stream, start, ${parent.tag}, head, tag, ${time}, ${writes} FROM moved
    ), changes AS (
      INSERT INTO streamdb_changes SELECT DISTINCT stream, row_hash, start FROM changed
    ), written AS (
      INSERT INTO streamdb_rows SELECT stream, type, key, seq, first_seq, value::json, key_hash FROM changed
      WHERE value IS NOT NULL
      ON CONFLICT (stream, type, key_hash)
      DO UPDATE SET seq = excluded.seq, first_seq = excluded.first_seq, value = excluded.value
    ), deleted AS (
      DELETE FROM streamdb_rows AS r USING changed AS c
      WHERE c.value IS NULL AND r.stream = c.stream AND r.type = c.type AND r.key_hash = c.key_hash
    ), tombstones AS (
      INSERT INTO streamdb_tombstones SELECT stream, seq, type, key FROM changed WHERE value IS NULL
    ), writers AS (
      INSERT INTO streamdb_writers SELECT stream, author, writer, start, record FROM moved, unnest(
        ${column(writers, 'author')}::text[], ${column(writers, 'writer')}::text[], ${column(writers, 'record')}::text[]
      ) AS given (author, writer, record)
      ON CONFLICT (stream, author, writer) DO UPDATE SET start = excluded.start, record = excluded.record
    ), effects AS (
      INSERT INTO streamdb_effects (stream, effect, done)
      SELECT stream, effect, start FROM moved, unnest(${effects}::text[]) AS given (effect) ON CONFLICT DO NOTHING
    )
    SELECT pg_notify(${CHANNEL}, ${notice}) FROM moved`
}
