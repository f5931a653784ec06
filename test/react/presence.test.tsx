// @vitest-environment happy-dom
import * as React from 'react'
import { renderToString } from 'react-dom/server'
import { usePresence } from 'streamdb/presence/react'
import { createSyncHandler } from 'streamdb/server'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { join, untilSees } from '../presence/support'
import { authorizeFor, state } from '../server/support/app.mjs'
import { clientOf } from '../server/support/world'
import { createTestStream } from 'streamdb/testing'
import { onCleanup } from '../support'
import { failOnWarnings, mount, shows } from './support'

failOnWarnings()

function setUp() {
  const { url, fetch } = createTestStream().streamOptions
  const handle = createSyncHandler({ state, authorize: authorizeFor(url), upstream: { fetch } })
  onCleanup(handle.close)
  return (user) => clientOf('http://app.test/sync', user, {}, (url, init) => handle(new Request(url, init)))
}

function Child({ set, x }) {
  React.useEffect(() => void (x && set({ x })), [set, x])
  return null
}

function Viewers({ db, issue = 'a', x = 0 }) {
  const at = { collection: 'issues', key: issue }
  const { peers, set } = usePresence<any, any>(db, {
    schema: z.object({ x: z.number() }),
    at,
    initial: { x: 0 },
  })
  return (
    <p>
      {issue}: {peers.map(({ user, state }) => `${user} ${state.x}`).join()}
      <Child set={set} x={x} />
    </p>
  )
}

describe.each([
  ['plainly', React.Fragment],
  ['under StrictMode', React.StrictMode],
])('%s', (_name, Mode) => {
  test('it shows peers, follows its room in the same render, and leaves on unmount', async () => {
    const client = setUp()
    const [db, bob] = [client('ann'), client('bob')]
    const inA = join(bob, { initial: { x: 1 } })
    const inB = join(bob, { at: { collection: 'issues', key: 'b' }, initial: { x: 2 } })
    const app = (props) => (
      <Mode>
        <Viewers db={db} {...props} />
      </Mode>
    )
    const { render, unmount } = mount(app({ x: 5 }))
    await Promise.all([shows('a: bob 1'), untilSees(inA, ['ann 5'])])
    inA.set({ x: 3 })
    await shows('a: bob 3')

    render(app({ issue: 'b' }))
    expect(document.body.textContent).toBe('b: ')
    await Promise.all([shows('b: bob 2'), untilSees(inA, []), untilSees(inB, ['ann 0'])])
    inB.close()
    await shows('b: ')
    const watcher = join(bob, { at: { collection: 'issues', key: 'b' } })
    await untilSees(watcher, ['ann 0'])
    unmount()
    await untilSees(watcher, [], 5000)
  })
})

test('there are no peers on a server, with no database, or with a closed one', async () => {
  const client = setUp()
  const db = client('ann')
  join(client('bob'), { initial: { x: 1 } })
  expect(renderToString(<Viewers db={db} />)).toContain('a<!-- -->: ')
  expect(db.status.connection).toBe('idle')
  const { render } = mount(<Viewers db={undefined} x={1} />)
  render(<Viewers db={db} />)
  await shows('a: bob 1')
  await db.close()
  await shows('a: ')
  render(<Viewers db={db} issue="b" x={1} />)
  await shows('b: ')
})
