import type { ReactElement } from 'react'
import type { Inspection } from '../../src/index'
import { preview } from './format'
import { Empty, ExpandingRow, Table, Tag } from './parts'

export function EventsTab({ events }: Pick<Inspection, 'events'>): ReactElement {
  if (!events.length) return <Empty>No events yet. The latest 100 show here, newest first.</Empty>
  return (
    <Table columns={['Position', 'Operation', 'Type', 'Key', 'Value']}>
      {[...events].reverse().map((event) => (
        <ExpandingRow key={event.seq} label={String(event.seq)} detail={event}>
          <td>
            <Tag state={event.operation} />
          </td>
          <td>{preview(event.type)}</td>
          <td>{preview(event.key)}</td>
          <td className="wide">{preview(event.value)}</td>
        </ExpandingRow>
      ))}
    </Table>
  )
}

export function SkippedTab({ skipped }: Pick<Inspection, 'skipped'>): ReactElement {
  if (!skipped.length) return <Empty>Nothing was skipped. A bad message shows here with its reason.</Empty>
  return (
    <Table columns={['Position', 'Code', 'Type', 'Key', 'Reason']}>
      {[...skipped].reverse().map(({ position, code, type, key, message }, index) => (
        <tr key={index}>
          <th scope="row">{position}</th>
          <td>
            <Tag state="failed">{code}</Tag>
          </td>
          <td>{preview(type)}</td>
          <td>{preview(key)}</td>
          <td className="prose">{message}</td>
        </tr>
      ))}
    </Table>
  )
}
