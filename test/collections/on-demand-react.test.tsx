// @vitest-environment happy-dom
import { act, cleanup, renderHook, waitFor } from '@testing-library/react'
import { StrictMode } from 'react'
import { createStateSchema } from 'streamdb'
import { useLiveInfiniteQuery, useLiveQuery } from 'streamdb/react'
import { createTestStream } from 'streamdb/testing'
import { afterEach, describe, expect, test } from 'vitest'
import { openDB } from '../support'

const state = createStateSchema({ notes: { primaryKey: 'id', syncMode: 'on-demand' } })
const numbers = (result) => result.current.data.map(({ n }) => n)
const eventually = (check) => waitFor(check, { timeout: 15_000 })
afterEach(cleanup)

describe.each(['before', 'after'])('mounted %s the database is ready', (when) => {
  async function mount(hook) {
    const stream = createTestStream()
    stream.append(Array.from({ length: 100 }, (_, n) => state.notes.insert({ value: { id: `n${n}`, n } })))
    const db = openDB({ streamOptions: stream.streamOptions, state })
    if (when === 'after') await db.preload()
    const { notes } = db.collections
    return { notes, ...renderHook(() => hook(notes), { wrapper: StrictMode }) }
  }
  const ordered = (q, notes) => q.from({ note: notes }).orderBy(({ note }) => note.n, 'desc')

  test('a query holds its window', async () => {
    const { result, notes } = await mount((notes) => useLiveQuery((q) => ordered(q, notes).limit(2)))
    await eventually(() => expect(numbers(result)).toEqual([99, 98]))
    expect(notes.size).toBe(2)
    act(() => void notes.delete('n99'))
    expect(numbers(result)).toEqual([98, 97])
  })

  test('an infinite query loads a page at a time', async () => {
    const { result, notes } = await mount((notes) =>
      useLiveInfiniteQuery((q) => ordered(q, notes), { pageSize: 2 }),
    )
    await eventually(() => expect(result.current.hasNextPage).toBe(true))
    await act(async () => result.current.fetchNextPage())
    await eventually(() => expect(numbers(result)).toEqual([99, 98, 97, 96]))
    expect(notes.size).toBe(5)
  })

  test('a hook on the collection itself shows every row, until it unmounts', async () => {
    const { result, notes, unmount } = await mount((notes) => useLiveQuery(notes))
    await eventually(() => expect(result.current.data).toHaveLength(100))
    unmount()
    await eventually(() => expect(notes.size).toBe(0))
  })
})
