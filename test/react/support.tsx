import { Component } from 'react'
import { flushSync } from 'react-dom'
import { createRoot } from 'react-dom/client'
import { createStateSchema } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import { afterEach, beforeEach, expect, vi } from 'vitest'
import { z } from 'zod'

export const state = createStateSchema({
  todos: {
    schema: z.object({ id: z.string(), text: z.string(), list: z.string().optional() }),
    type: 'todo',
    primaryKey: 'id',
  },
  lists: { schema: z.object({ id: z.string(), name: z.string() }), type: 'list', primaryKey: 'id' },
})

export const todo = (id, text = id, list?) => state.todos.upsert({ value: { id, text, list } })
export const list = (id, name) => state.lists.upsert({ value: { id, name } })
export const texts = (rows) => rows.map((row) => row.text).join()

/** A test stream that logs its requests. While `refusal` is a status, that is its answer to all of them. */
export function watchedStream(...events) {
  const stream = createTestStream()
  stream.append(...events)
  const watched = {
    append: stream.append,
    offline: stream.offline,
    online: stream.online,
    hold: stream.hold,
    refusal: undefined,
    requests: [],
    sent: () => stream.sent,
    /** Live reads that have not been given up. */
    following: () => watched.requests.filter(({ live, signal }) => live && !signal.aborted).length,
    streamOptions: {
      url: stream.streamOptions.url,
      async fetch(url, init) {
        const query = new URL(url).searchParams
        watched.requests.push({ ...init, query, live: query.has('live') })
        if (watched.refusal) return new Response(null, { status: watched.refusal })
        return stream.streamOptions.fetch(url, init)
      },
    },
  }
  return watched
}

export class Boundary extends Component {
  state = { error: undefined }
  static getDerivedStateFromError = (error) => ({ error })
  render() {
    if (!this.state.error) return this.props.children
    return (
      <button onClick={() => this.setState({ error: undefined })}>failed: {this.state.error.code}</button>
    )
  }
}

const mounted = []

/** Renders with no `act`, so that React schedules its work as it does in an app. */
export function mount(element) {
  const container = document.body.appendChild(document.createElement('div'))
  const root = createRoot(container)
  const render = (next) => flushSync(() => root.render(next))
  function unmount() {
    root.unmount()
    container.remove()
  }
  mounted.push(unmount)
  render(element)
  return { render, unmount }
}

export const shows = (text) => expect.poll(() => document.body.textContent).toBe(text)

/** TanStack's advice on speed, which depends on the machine's load. */
const FROM_TANSTACK = /hot render path|requires an index/

/** Unmounts after each test, and fails one in which anything but the `expected` warned. */
export function failOnWarnings(expected?) {
  const warnings = []
  beforeEach(() => {
    warnings.length = 0
    for (const level of ['error', 'warn']) {
      vi.spyOn(console, level).mockImplementation((...parts) => warnings.push(parts.join(' ')))
    }
  })
  afterEach(() => {
    for (const unmount of mounted.splice(0)) unmount()
    vi.useRealTimers()
    vi.restoreAllMocks()
    expect(warnings.filter((text) => !FROM_TANSTACK.test(text) && !expected?.test(text))).toEqual([])
  })
  return warnings
}
