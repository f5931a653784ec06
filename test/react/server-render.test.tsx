import { PassThrough } from 'node:stream'
import { text } from 'node:stream/consumers'
import { renderToPipeableStream, renderToString } from 'react-dom/server'
import { StreamDBDevtools } from 'streamdb/devtools'
import { describe, expect, test, vi } from 'vitest'
import { openDB, sleep } from '../support'
import { EveryHook, EveryHookWithOwnDB, SERVER_TEXT } from './every-hook'
import { failOnWarnings, state, todo, watchedStream } from './support'

failOnWarnings()

const textOf = (html) => html.replace(/<[^>]*>/g, '')

describe.each([
  ['renderToString', renderToString],
  ['renderToPipeableStream', (element) => text(renderToPipeableStream(element).pipe(new PassThrough()))],
])('%s', (_name, render) => {
  test('does no I/O, with a shared database or one for each request', async () => {
    const stream = watchedStream(todo('a'))
    const storage = { name: 'todos', open: vi.fn(), remove: vi.fn() }
    const options = { streamOptions: stream.streamOptions, storage }
    const db = openDB({ ...options, state })
    expect(textOf(await render(<EveryHook db={db} />))).toBe(SERVER_TEXT)
    expect(textOf(await render(<EveryHookWithOwnDB {...options} />))).toBe(SERVER_TEXT)
    expect(await render(<StreamDBDevtools db={db} defaultOpen />)).toBe('')
    await sleep(50)
    expect(stream.requests).toEqual([])
    expect(storage.open).not.toHaveBeenCalled()
    expect(db.status.connection).toBe('idle')
  })

  test('takes a relative URL', async () => {
    expect(textOf(await render(<EveryHookWithOwnDB streamOptions={{ url: '/todos' }} />))).toBe(SERVER_TEXT)
  })

  test('shows no rows that another request left in a shared database', async () => {
    const db = openDB({ streamOptions: watchedStream(todo('a', 'secret')).streamOptions, state })
    await db.preload()
    expect(textOf(await render(<EveryHook db={db} />))).toBe(SERVER_TEXT)
  })
})
