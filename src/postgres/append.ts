import { sql } from '../log/driver'
import type { Statement } from '../log/driver'
import { rowHash } from '../log/text'
import type { Append } from '../log/types'

export const CHANNEL = 'streamdb'

/**
 * A whole append as one call, so it is one round trip and holds its lock for no longer than Postgres takes. As a
 * function it keeps its plans, which a prepared statement cannot do through a pooler.
 */
export const APPEND_FUNCTION = `
  CREATE FUNCTION streamdb_append(
    _stream text, _start bigint, _parent text, _head bigint, _tag text, _time bigint, _writes text,
    _types text[], _keys text[], _seqs bigint[], _first_seqs bigint[], _values text[], _row_hashes integer[],
    _authors text[], _writers text[], _records text[], _effects text[], _revoked_to bigint, _notice text
  ) RETURNS boolean LANGUAGE plpgsql AS $$
  DECLARE
    r record;
  BEGIN
    IF EXISTS (SELECT FROM streamdb_revocations WHERE seq > _revoked_to) THEN RETURN false; END IF;
    IF _start = 0 THEN
      INSERT INTO streamdb_streams (stream, head, tag) VALUES (_stream, _head, _tag) ON CONFLICT DO NOTHING;
    ELSE
      UPDATE streamdb_streams SET head = _head, tag = _tag WHERE stream = _stream AND head = _start AND tag = _parent;
    END IF;
    IF NOT FOUND THEN RETURN false; END IF;

    INSERT INTO streamdb_commits VALUES (_stream, _start, _parent, _head, _tag, _time, _writes);
    FOR r IN
      SELECT *, sha256(convert_to(key, 'UTF8')) AS key_hash
      FROM unnest(_types, _keys, _seqs, _first_seqs, _values, _row_hashes) AS t (type, key, seq, first_seq, value, row_hash)
    LOOP
      INSERT INTO streamdb_changes VALUES (_stream, r.row_hash, _start) ON CONFLICT DO NOTHING;
      IF r.value IS NULL THEN
        DELETE FROM streamdb_rows WHERE stream = _stream AND type = r.type AND key_hash = r.key_hash;
        INSERT INTO streamdb_tombstones VALUES (_stream, r.seq, r.type, r.key);
      ELSE
        INSERT INTO streamdb_rows VALUES (_stream, r.type, r.key, r.seq, r.first_seq, r.value::json, r.key_hash)
        ON CONFLICT (stream, type, key_hash)
        DO UPDATE SET seq = excluded.seq, first_seq = excluded.first_seq, value = excluded.value;
      END IF;
    END LOOP;
    FOR n IN 1 .. cardinality(_writers) LOOP
      INSERT INTO streamdb_writers VALUES (_stream, _authors[n], _writers[n], _start, _records[n])
      ON CONFLICT (stream, author, writer) DO UPDATE SET start = excluded.start, record = excluded.record;
    END LOOP;
    FOR n IN 1 .. cardinality(_effects) LOOP
      INSERT INTO streamdb_effects (stream, effect, done, owed) VALUES (_stream, _effects[n], _start, _head)
      ON CONFLICT (stream, effect) DO UPDATE SET owed = excluded.owed;
    END LOOP;
    PERFORM pg_notify('${CHANNEL}', _notice);
    RETURN true;
  END $$`

/** Its one row says whether the commit has `landed`. */
export function appendStatement(
  stream: string,
  commit: Append,
  revokedTo: number,
  notice: string,
): Statement {
  const { parent, head, time, writes, rows, writers, effects } = commit
  const column = <Item>(items: readonly Item[], name: keyof Item): unknown[] =>
    items.map((item) => item[name] ?? null)
  return sql`
    SELECT streamdb_append(
      ${stream}, ${parent.position}, ${parent.tag}, ${head.position}, ${head.tag}, ${time}, ${writes},
      ${column(rows, 'type')}, ${column(rows, 'key')}, ${column(rows, 'seq')}, ${column(rows, 'firstSeq')},
      ${column(rows, 'value')}, ${rows.map(rowHash)},
      ${column(writers, 'author')}, ${column(writers, 'writer')}, ${column(writers, 'record')}, ${effects},
      ${revokedTo}, ${notice}
    ) AS landed`
}
