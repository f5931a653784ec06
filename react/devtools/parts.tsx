import { useState } from 'react'
import type { ReactElement, ReactNode } from 'react'
import { formatNumber, toJson } from './format'

const PAGE_SIZE = 50
const LONGEST_DETAIL = 100_000

export function Empty({ children }: { children: ReactNode }): ReactElement {
  return <p className="empty">{children}</p>
}

/** A word in the colour of its state. */
export function Tag({ state, children = state }: { state: string; children?: ReactNode }): ReactElement {
  return (
    <span className="tag" data-state={state}>
      {children}
    </span>
  )
}

export function Table({ columns, children }: { columns: string[]; children: ReactNode }): ReactElement {
  return (
    <div className="scroll">
      <table>
        <thead>
          <tr>
            {columns.map((column, index) => (
              <th key={index} scope="col">
                {column}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  )
}

interface ExpandingRowProps {
  label: string
  detail: unknown
  children: ReactNode
}

/** A table row whose first cell opens the whole value below it. */
export function ExpandingRow({ label, detail, children }: ExpandingRowProps): ReactElement {
  const [open, setOpen] = useState(false)
  const text = open ? toJson(detail, 2) : ''
  return (
    <>
      <tr>
        <th scope="row">
          <button type="button" className="expand" aria-expanded={open} onClick={() => setOpen(!open)}>
            {label}
          </button>
        </th>
        {children}
      </tr>
      {open && (
        <tr className="detail">
          <td colSpan={100}>
            <pre>
              {text.slice(0, LONGEST_DETAIL)}
              {text.length > LONGEST_DETAIL && '\n… Export JSON has the rest.'}
            </pre>
          </td>
        </tr>
      )}
    </>
  )
}

/** One page of the items, and the buttons that turn it. A new `listing` starts at the first page. */
export function usePage<Item>(items: Item[], listing = ''): { page: Item[]; pager: ReactNode } {
  const [wanted, setWanted] = useState({ listing, index: 0 })
  if (wanted.listing !== listing) setWanted({ listing, index: 0 })
  const last = Math.max(0, Math.ceil(items.length / PAGE_SIZE) - 1)
  const index = Math.min(wanted.index, last)
  const page = items.slice(index * PAGE_SIZE, (index + 1) * PAGE_SIZE)
  // A `disabled` button would drop the focus at either end.
  const turn = (name: string, sign: string, to: number): ReactElement => (
    <button
      type="button"
      aria-label={`${name} page`}
      aria-disabled={to === index}
      onClick={() => setWanted({ listing, index: to })}
    >
      {sign}
    </button>
  )
  const pager = last > 0 && (
    <div className="pager">
      {turn('First', '«', 0)}
      {turn('Previous', '‹', Math.max(0, index - 1))}
      <span>
        {formatNumber(index + 1)} / {formatNumber(last + 1)}
      </span>
      {turn('Next', '›', Math.min(last, index + 1))}
      {turn('Last', '»', last)}
    </div>
  )
  return { page, pager }
}
