import { COMMITS, headOf, sql } from './driver'
import type { Driver, Runner, Script, SqlRow } from './driver'
import { Notices } from './notices'
import { commitOf, progressOf, rowOf, storedAppend, storedWriter, writerOf } from './records'
import { Revocations } from './revocations'
import { restoreJson, restoreText, rowHash, storeJson, storeText } from './text'
import { EMPTY_HEAD } from './types'
import type { Appender, Log } from './types'
import { Watchers } from './watchers'

/** The streams that one search for work gives. The next search finds the rest. */
const STREAMS_AT_ONCE = 100

const ofKind = (rows: SqlRow[], wanted: string): SqlRow[] => rows.filter(({ kind }) => kind === wanted)

const byStart = (a: SqlRow, b: SqlRow): number => Number(a.start) - Number(b.start)

/** The log on either database. Whatever must be read as of one moment is read in one statement. */
export function sqlLog(driver: Driver): Log {
  const notices = new Notices(driver)
  const revocations = new Revocations(driver)
  const watchers = new Watchers(driver, notices, revocations)

  const appenderOn = (runner: Runner): Appender => ({
    async read(name, from, mostCommits) {
      const stream = storeText(name)
      const found = await runner.query(sql`
        SELECT 'commit' AS kind, start, parent, head, tag, time, writes FROM (
          SELECT * FROM streamdb_commits WHERE stream = ${stream} AND start >= ${from} ORDER BY start LIMIT ${mostCommits}
        ) AS page
        UNION ALL SELECT 'head', 0, '', head, tag, 0, '' FROM streamdb_streams WHERE stream = ${stream}
        UNION ALL SELECT 'writer', start, author, 0, writer, 0, record FROM streamdb_writers
          WHERE stream = ${stream} AND start >= ${from}
        UNION ALL SELECT 'revocation', seq, author, 0, '', 0, '' FROM streamdb_revocations WHERE seq > ${revocations.readTo}`)
      found.sort(byStart)
      revocations.take(ofKind(found, 'revocation').map(({ parent: author, start: seq }) => ({ author, seq })))
      return {
        head: ofKind(found, 'head').map(headOf)[0] ?? EMPTY_HEAD,
        commits: ofKind(found, 'commit').map(commitOf),
        writers: ofKind(found, 'writer').map((row) => writerOf(row.parent, row.tag, row.start, row.writes)),
      }
    },
    async append(name, commit) {
      const stream = storeText(name)
      const hasLanded = await runner.append(stream, storedAppend(commit), revocations.readTo)
      if (hasLanded) watchers.wake(stream, commit.head.tag)
      return hasLanded
    },
  })

  async function erase(stream: string, script: () => Script<void>): Promise<void> {
    await driver.transact(script)
    watchers.wake(stream)
    await driver.wipe?.()
  }

  return {
    ...appenderOn(driver),

    async lock(stream) {
      const held = await driver.lock?.(storeText(stream))
      return held && { ...appenderOn(held), release: held.release }
    },

    async load(name) {
      const stream = storeText(name)
      const found = await driver.query(sql`
        SELECT 'row' AS kind, type, key, seq, first_seq, CAST(value AS TEXT) AS value FROM streamdb_rows
          WHERE stream = ${stream}
        UNION ALL SELECT 'row', type, key, seq, seq, NULL FROM streamdb_tombstones WHERE stream = ${stream}
        UNION ALL SELECT 'head', '', tag, head, horizon, NULL FROM streamdb_streams WHERE stream = ${stream}
        UNION ALL SELECT 'writer', author, writer, start, 0, record FROM streamdb_writers WHERE stream = ${stream}
        UNION ALL SELECT 'revocation', author, '', seq, 0, NULL FROM streamdb_revocations WHERE seq > ${revocations.readTo}`)
      revocations.take(ofKind(found, 'revocation').map(({ type: author, seq }) => ({ author, seq })))
      const [top] = ofKind(found, 'head')
      return {
        head: top ? headOf({ head: top.seq, tag: top.key }) : EMPTY_HEAD,
        horizon: Number(top?.first_seq ?? 0),
        rows: ofKind(found, 'row').map(rowOf),
        writers: ofKind(found, 'writer')
          .map((row) => writerOf(row.type, row.key, row.seq, row.value))
          .sort((a, b) => a.position - b.position),
      }
    },

    async tagAt(stream, position) {
      const [commit] = await driver.query(sql`
        SELECT parent FROM streamdb_commits WHERE stream = ${storeText(stream)} AND start = ${position}`)
      return commit?.parent as string | undefined
    },

    async commitsOf(stream, { type, key }, from, to) {
      const hash = rowHash({ type: storeText(type), key: storeText(key) })
      const found = await driver.query(sql`
        SELECT c.* FROM streamdb_changes AS x JOIN streamdb_commits AS c ON c.stream = x.stream AND c.start = x.start
        WHERE x.stream = ${storeText(stream)} AND x.row_hash = ${hash} AND x.start >= ${from} AND x.start < ${to}
        ORDER BY x.start`)
      return found.map(commitOf)
    },

    watch: (stream, wake) => watchers.add(storeText(stream), wake),

    async revoke(author) {
      await revocations.add(author)
      void driver.notify({ topic: COMMITS, text: '' })
    },
    onRevoke: (listener) => revocations.listen(listener),
    broadcast: (topic, text) => driver.notify({ topic, text }),
    subscribe: (topic, listener) => notices.subscribe(topic, listener),

    forget: (name, { tag }, { horizon, writers, summaries }) =>
      driver.transact(function* () {
        const stream = storeText(name)
        const held = yield sql`
          UPDATE streamdb_streams SET horizon = CASE WHEN horizon < ${horizon} THEN ${horizon} ELSE horizon END
          WHERE stream = ${stream} AND tag = ${tag} RETURNING head`
        if (!held.length) return
        yield sql`DELETE FROM streamdb_tombstones WHERE stream = ${stream} AND seq < ${horizon}`
        for (const { author, writer, position } of writers) {
          yield sql`
            DELETE FROM streamdb_writers
            WHERE stream = ${stream} AND author = ${author} AND writer = ${storeText(writer)} AND start = ${position}`
        }
        for (const { author, writer, position, record } of summaries.map(storedWriter)) {
          yield sql`
            INSERT INTO streamdb_writers VALUES (${stream}, ${author}, ${writer}, ${position}, ${record})
            ON CONFLICT (stream, author, writer) DO UPDATE SET start = excluded.start, record = excluded.record`
        }
      }),

    async streamsOwing(effect) {
      const found = await driver.query(sql`
        SELECT e.stream FROM streamdb_effects AS e JOIN streamdb_streams AS s ON s.stream = e.stream
        WHERE e.effect = ${storeText(effect)} AND e.done < s.head AND e.leased_to <= NOW_MS LIMIT ${STREAMS_AT_ONCE}`)
      return found.map(({ stream }) => restoreText(stream as string))
    },

    progressOf: async (stream) => (await driver.query(progress(storeText(stream)))).map(progressOf),

    async retire(stream, effect) {
      await driver.query(sql`
        DELETE FROM streamdb_effects
        WHERE stream = ${storeText(stream)} AND effect = ${storeText(effect)} AND done >= owed AND leased_to <= NOW_MS`)
    },

    async claim({ stream: name, effect, owner }, ms) {
      const stream = storeText(name)
      const [taken] = await driver.query(sql`
        UPDATE streamdb_effects SET owner = ${owner}, leased_to = NOW_MS + ${Math.ceil(ms)}
        WHERE stream = ${stream} AND effect = ${storeText(effect)} AND leased_to <= NOW_MS
          AND done < (SELECT head FROM streamdb_streams WHERE stream = ${stream})
        RETURNING done`)
      return taken && Number(taken.done)
    },

    async renew({ stream, effect, owner }, position, ms) {
      const held = await driver.query(sql`
        UPDATE streamdb_effects SET done = ${position}, leased_to = NOW_MS + ${Math.ceil(ms)}
        WHERE stream = ${storeText(stream)} AND effect = ${storeText(effect)} AND owner = ${owner} RETURNING done`)
      return held.length > 0
    },

    async prune(time, effects) {
      const untended = new Set<string>()
      const streams = await driver.query(sql`
        SELECT stream, max(head) AS head FROM streamdb_commits WHERE time < ${Math.floor(time)} GROUP BY stream`)
      for (const { stream, head } of streams as { stream: string; head: unknown }[]) {
        await driver.transact(function* () {
          yield lockHead(stream)
          // The stream may have been deleted and made again since the search.
          const [old] = yield sql`
            SELECT head FROM streamdb_commits
            WHERE stream = ${stream} AND start < ${head} AND time < ${Math.floor(time)} ORDER BY start DESC LIMIT 1`
          const due = Number(old?.head ?? 0)
          let end = due
          for (const { effect, done, isOwed, owner } of (yield progress(stream)).map(progressOf)) {
            const isTended = !!owner || effects.includes(effect)
            if (isOwed || isTended) end = Math.min(end, done)
            if (isOwed && !isTended && done < due) untended.add(effect)
          }
          yield sql`UPDATE streamdb_streams SET horizon = ${end} WHERE stream = ${stream} AND horizon < ${end}`
          yield* dropHistory(stream, end)
        })
      }
      return [...untended]
    },

    compact(name, position, tag, scrub) {
      const stream = storeText(name)
      return erase(stream, function* () {
        const [moved] = yield sql`
          UPDATE streamdb_streams SET head = head + 1, horizon = head + 1, tag = ${tag} WHERE stream = ${stream}
          RETURNING head`
        yield* dropHistory(stream, position)
        yield sql`DELETE FROM streamdb_tombstones WHERE stream = ${stream} AND seq < ${moved?.head ?? 0}`
        const writers =
          yield sql`SELECT author, writer, record FROM streamdb_writers WHERE stream = ${stream}`
        for (const { author, writer, record } of writers) {
          const scrubbed = storeJson(scrub(restoreJson(record as string)))
          if (scrubbed === record) continue
          yield sql`
            UPDATE streamdb_writers SET record = ${scrubbed}
            WHERE stream = ${stream} AND author = ${author} AND writer = ${writer}`
        }
      })
    },

    delete(name) {
      const stream = storeText(name)
      return erase(stream, function* () {
        // This one goes first, because it waits for an append that is under way. With no record here there is
        // nothing to delete, except what a first commit is writing at this moment.
        const found = yield sql`DELETE FROM streamdb_streams WHERE stream = ${stream} RETURNING head`
        if (!found.length) return
        yield* dropHistory(stream, Number.MAX_SAFE_INTEGER)
        yield sql`DELETE FROM streamdb_rows WHERE stream = ${stream}`
        yield sql`DELETE FROM streamdb_writers WHERE stream = ${stream}`
        yield sql`DELETE FROM streamdb_effects WHERE stream = ${stream}`
      })
    },
  }
}

const progress = (stream: string) => sql`
  SELECT effect, done, owed, CASE WHEN leased_to > NOW_MS THEN owner END AS owner
  FROM streamdb_effects WHERE stream = ${stream}`

const lockHead = (stream: string) => sql`UPDATE streamdb_streams SET head = head WHERE stream = ${stream}`

function* dropHistory(stream: string, end: number): Script<void> {
  yield sql`DELETE FROM streamdb_commits WHERE stream = ${stream} AND start < ${end}`
  yield sql`DELETE FROM streamdb_changes WHERE stream = ${stream} AND start < ${end}`
  yield sql`DELETE FROM streamdb_tombstones WHERE stream = ${stream} AND seq < ${end}`
}
