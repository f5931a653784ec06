import { useState } from 'react'
import type { ReactElement } from 'react'
import type { OutboxRow } from '../../src/index'
import { countOf, detailsOf, preview, toJson } from './format'
import { Empty, ExpandingRow, Table, Tag, usePage } from './parts'

type OnAction = (action: 'retry' | 'discard', id: string) => void

const SHOWN_ID_LENGTH = 8

function summarize([first, ...rest]: OutboxRow['changes']): string {
  if (!first) return 'no changes'
  const more = rest.length ? ` and ${rest.length} more` : ''
  return `${first.operation} ${first.collection} ${preview(first.key)}${more}`
}

function WriteRow({ write, onAction }: { write: OutboxRow; onAction: OnAction }): ReactElement {
  const { id, name, args, mutator, debounce, state, attempts, error, changes } = write
  const label = mutator ? `${name}(${toJson(args)})` : (name ?? id.slice(0, SHOWN_ID_LENGTH))
  // The write may be the only copy of someone's work, so discarding takes a second press.
  const [asked, setAsked] = useState(false)
  return (
    <ExpandingRow label={preview(label)} detail={detailsOf(write)}>
      <td>
        <Tag state={state} />
        {mutator && <Tag state="mutator" />}
        {debounce !== undefined && <Tag state="debounce" />}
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
      <td className="prose">
        {debounce === undefined
          ? error?.message
          : `Waits for more calls with the key “${preview(debounce)}”.`}
      </td>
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
