import { useMemo, useState } from 'react'
import type { ReactElement, ReactNode } from 'react'
import { useSyncStatus } from '../index'
import { countOf, fieldsOf, formatNumber, preview } from './format'
import type { InspectedDB, Row, Snapshot } from './inspected'
import { Empty, ExpandingRow, Table, Tag, usePage } from './parts'
import { useSearch } from './search'

const MOST_COLUMNS = 20

const byCreation = (a: Row, b: Row): number => (a._firstSeq as number) - (b._firstSeq as number)

export function RowsTab({ db, snapshot }: { db: InspectedDB; snapshot: Snapshot }): ReactElement {
  const names = Object.keys(db.collections)
  const [name, setName] = useState(names[0])
  const [query, setQuery] = useState('')
  if (name === undefined) return <Empty>This database has no collections.</Empty>
  return (
    <Listing db={db} snapshot={snapshot} name={name} query={query.trim()}>
      <select aria-label="Collection" value={name} onChange={(event) => setName(event.target.value)}>
        {names.map((option) => (
          <option key={option} value={option}>
            {option}
          </option>
        ))}
      </select>
      <input
        type="search"
        aria-label="Search rows"
        placeholder="Search values"
        value={query}
        onChange={(event) => setQuery(event.target.value)}
        onKeyDown={(event) => {
          if (event.key !== 'Escape' || !query) return
          event.preventDefault()
          setQuery('')
        }}
      />
    </Listing>
  )
}

function Indexes({ indexes }: Pick<Snapshot['collections'][string], 'indexes'>): ReactElement {
  return (
    <p className="toolbar indexes">
      Lazy, with {indexes.length ? 'indexes on' : 'no index'}
      {indexes.map(({ fields, ready }, position) => (
        <Tag key={position} state={ready ? 'built' : 'building'}>
          {fields.join(', ')}
          {!ready && ' (building)'}
        </Tag>
      ))}
    </p>
  )
}

interface ListingProps {
  db: InspectedDB
  snapshot: Snapshot
  name: string
  query: string
  children: ReactNode
}

function Listing({ db, snapshot, name, query, children }: ListingProps): ReactElement {
  const ready = useSyncStatus(db, (status) => status.ready)
  const rows = useMemo(() => snapshot.rows(name).sort(byCreation), [snapshot, name])
  const { matches, searching } = useSearch(name, rows, query)
  const { page, pager } = usePage(matches, `${name}\n${query}`)

  const keyOf = (row: Row): string => db.collections[name]?.getKeyFromItem(row as never) ?? ''
  const fields = new Set(page.flatMap((row) => fieldsOf(row).map(([field]) => field)))
  // The first column shows the key already.
  const keyField = [...fields].find((field) => page.every((row) => String(row[field]) === keyOf(row)))
  const columns = [...fields].filter((field) => field !== keyField).slice(0, MOST_COLUMNS)
  const collection = snapshot.collections[name]
  const isLazy = collection?.syncMode === 'lazy'
  const total = countOf(rows.length, 'row') + (isLazy ? ' in memory' : '')
  const noRows = isLazy ? 'No query or write holds a row.' : 'No rows.'
  const whyEmpty = rows.length ? 'No row matches.' : ready ? noRows : 'Waiting for the first sync.'

  return (
    <>
      <div className="toolbar">
        {children}
        <output>
          {searching ? 'Searching…' : query ? `${formatNumber(matches.length)} of ${total}` : total}
        </output>
        {pager}
      </div>
      {isLazy && <Indexes indexes={collection.indexes} />}
      {page.length === 0 ? (
        !searching && <Empty>{whyEmpty}</Empty>
      ) : (
        <Table key={name} columns={[keyField ?? 'Key', ...columns, 'State']}>
          {page.map((row) => (
            <ExpandingRow key={keyOf(row)} label={preview(keyOf(row))} detail={row}>
              {columns.map((field) => (
                <td key={field}>{Object.hasOwn(row, field) && preview(row[field])}</td>
              ))}
              <td>
                <Tag state={row.$hasPendingWrites ? 'pending' : 'confirmed'} />
              </td>
            </ExpandingRow>
          ))}
        </Table>
      )}
    </>
  )
}
