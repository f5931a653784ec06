// @vitest-environment happy-dom
import { cleanup, fireEvent, render, screen } from '@testing-library/react'
import { createStateSchema, createStreamDB } from 'streamdb'
import { useLiveQuery, useSyncStatus } from 'streamdb/react'
import { createTestStream } from 'streamdb/testing'
import { expect, onTestFinished, test } from 'vitest'

const state = createStateSchema({ todos: { primaryKey: 'id' } })
const patiently = [{}, { timeout: 15_000 }]

function Toolbar({ db }) {
  const { data: writes } = useLiveQuery(db.outbox)
  const canUndo = useSyncStatus(db, (status) => status.canUndo)
  return (
    <>
      <p>{`${writes.length} waiting, ${canUndo ? 'can' : 'cannot'} undo`}</p>
      {writes.map(({ id, state }) => (
        <button key={id} onClick={() => db.outbox.utils.retry(id)}>
          {state}
        </button>
      ))}
    </>
  )
}

test('a component shows a failed write, retries it, and can then undo it', async () => {
  const stream = createTestStream()
  const db = createStreamDB({ streamOptions: stream.streamOptions, state, onError() {} })
  onTestFinished(() => (cleanup(), db.close()))
  render(<Toolbar db={db} />)
  stream.refuseNext()
  db.collections.todos.insert({ id: 'a' })
  const button = await screen.findByText('failed', ...patiently)
  expect(screen.getByText('1 waiting, cannot undo')).toBeDefined()
  fireEvent.click(button)
  await screen.findByText(/^0 waiting/, ...patiently)
  expect(stream.sent).toHaveLength(1)
  expect(screen.getByText(/waiting/).textContent).toBe('0 waiting, can undo')
})
