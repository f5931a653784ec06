// @vitest-environment happy-dom
import { createCollection, localOnlyCollectionOptions, useLiveQuery } from '@tanstack/react-db'
import { render } from '@testing-library/react'
import { version } from 'react'
import { version as domVersion } from 'react-dom'
import { renderToString } from 'react-dom/server'
import { expect, test } from 'vitest'

test('each project runs its own React, in the libraries too', async ({ task }) => {
  const major = task.file.projectName === 'react-18' ? '18' : '19'
  expect([version, domVersion].map((full) => full.split('.')[0])).toEqual([major, major])

  const rows = createCollection(
    localOnlyCollectionOptions({ getKey: (row) => row.id, initialData: [{ id: 'a' }] }),
  )
  const Count = () => <p>{useLiveQuery(rows).data.length} row</p>
  const view = render(<Count />)
  expect((await view.findByText('1 row')).tagName).toBe('P')
  view.unmount()
  expect(renderToString(<b>server</b>)).toBe('<b>server</b>')
})
