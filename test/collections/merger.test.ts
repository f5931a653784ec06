import { expect, test, vi } from 'vitest'
import { Merger } from '../../src/lazy/merger'

const run = (id) => ({ id, bytes: 100, tables: [] })

test('a merge is still due if the tab has looked for one between writing a run and committing it', () => {
  const after = vi.fn(() => () => {})
  const runs = [run('a')]
  const merger = new Merger({ after }, {}, new Set(), { runs: () => runs })
  merger.wroteRuns([run('b')])
  merger.consider()
  expect(after).not.toHaveBeenCalled()
  runs.push(run('b'))
  merger.consider()
  expect(after).toHaveBeenCalledOnce()
})
