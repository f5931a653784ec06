import { useState } from 'react'
import type { ReactElement } from 'react'
import type { OutboxRow } from '../../src/index'
import { countOf, preview } from './format'
import { Empty, ExpandingRow, Table, usePage } from './parts'

type OnAction = (action: 'retry' | 'discard', id: string) => void

const SHOWN_ID_LENGTH = 8

function summarize([first, ...rest]: OutboxRow['changes']): string {
  if (!first) return 'no changes'
  const more = rest.length ? ` and ${rest.length} more` : ''
  return `${first.operation} ${first.collection} ${preview(first.key)}${more}`
}

function WriteRow({ write, onAction }: { write: OutboxRow; onAction: OnAction }): ReactElement {
  const { id, name, args, state, attempts, error, changes } = write
  // The write may be the only copy of someone's work, so discarding takes a second press.
  const [asked, setAsked] = useState(false)
  return (
    <ExpandingRow
      label={preview(name ?? id.slice(0, SHOWN_ID_LENGTH))}
      detail={{ id, name, args, state, attempts, error, changes }}
    >
      <td>
        <span className="tag" data-state={state}>
          {state}
        </span>
      </td>
      <td className="buttons">
        <button
          type="button"
          disabled={state === 'queued' || state === 'sent'}
          onClick={() => onAction('retry', id)}
        >
          Retry
        </button>
        <button
          type="button"
          className={asked ? 'danger' : undefined}
          onClick={() => (asked ? onAction('discard', id) : setAsked(true))}
          onBlur={() => setAsked(false)}
        >
          {asked ? 'Really discard' : 'Discard'}
        </button>
      </td>
      <td>{summarize(changes)}</td>
      <td>{attempts}</td>
      <td className="prose">{error?.message}</td>
    </ExpandingRow>
  )
}

export function OutboxTab({ writes, onAction }: { writes: OutboxRow[]; onAction: OnAction }): ReactElement {
  const { page, pager } = usePage(writes)
  if (!writes.length) return <Empty>The outbox is empty. A write stays here until it is on the stream.</Empty>
  return (
    <>
      {pager && (
        <div className="toolbar">
          <output>{countOf(writes.length, 'write')}</output>
          {pager}
        </div>
      )}
      <Table columns={['Write', 'State', 'Actions', 'Changes', 'Tries', 'Reason']}>
        {page.map((write) => (
          <WriteRow key={write.id} write={write} onAction={onAction} />
        ))}
      </Table>
    </>
  )
}
