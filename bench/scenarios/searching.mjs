import { atMost } from '../harness/table.mjs'
import { withHandlers } from '../server/handlers.mjs'
import { count } from './measurements.mjs'

const WRITES = 2000
const STREAM = { rows: 1000 }
const KINDS = { count: 'count what they find', max: 'take a maximum', unique: 'check that a title is new' }
const PLAIN = 'Plain inserts'

const queued = (kind, handlers) => ({
  id: `streamdb ${WRITES} ${kind} writes, ${handlers} handlers`,
  runs: 3,
  take: ({ streams, browsers }) =>
    streams.temporary(STREAM, ({ url }) =>
      withHandlers(handlers, url, async (sourceOf) => {
        const setup = { ...sourceOf(0), kind, writes: WRITES }
        const [makeMs, rest] = await browsers.visitInTurn('streamdb-searching', [
          (tab) => tab.measure('make', setup),
          async (tab) => {
            const reopen = await tab.measure('reopen', setup)
            await tab.call('waitUntilQuiet')
            const flush = await tab.measure('flush', setup)
            const blockedMs = Math.max(reopen.blockedMs, flush.blockedMs)
            return { reopenMs: reopen.ms, flushMs: flush.ms, blockedMs }
          },
        ])
        return { makeMs, ...rest }
      }),
    ),
})

export const searching = () => ({
  measurements: Object.fromEntries(
    ['plain', ...Object.keys(KINDS)].flatMap((kind) => [
      [kind, queued(kind, 0)],
      [`${kind} handler`, queued(kind, 1)],
    ]),
  ),
  rows: (figures) =>
    Object.entries(KINDS).flatMap(([kind, what]) => {
      const row = (work, field, through = '') => ({
        work,
        ours: figures[kind + through](field),
        against: PLAIN,
        theirs: figures[`plain${through}`](field),
        goal: atMost(5),
      })
      return [
        row(`Making ${count(WRITES)} calls that ${what}`, 'makeMs'),
        row('… reopening', 'reopenMs'),
        row('… flushing', 'flushMs'),
        row('… flushing to a handler', 'flushMs', ' handler'),
        row('… longest block of the page in reopening and flushing', 'blockedMs'),
      ]
    }),
})
