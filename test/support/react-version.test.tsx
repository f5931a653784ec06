// @vitest-environment happy-dom
import { createCollection, localOnlyCollectionOptions, useLiveQuery } from '@tanstack/react-db'
import { render } from '@testing-library/react'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { version } from 'react'
import { version as domVersion } from 'react-dom'
import { renderToString } from 'react-dom/server'
import { expect, inject, test } from 'vitest'

test('each project runs its own React, in the libraries too', async () => {
  const installed = JSON.parse(readFileSync(join(inject('reactHome'), 'react/package.json'), 'utf8')).version
  // Some releases of 18 add their commit to the version.
  expect([version, domVersion].map((full) => full.split('-')[0])).toEqual([installed, installed])

  const rows = createCollection(
    localOnlyCollectionOptions({ getKey: (row) => row.id, initialData: [{ id: 'a' }] }),
  )
  const Count = () => <p>{useLiveQuery(rows).data.length} row</p>
  const view = render(<Count />)
  expect((await view.findByText('1 row')).tagName).toBe('P')
  view.unmount()
  expect(renderToString(<b>server</b>)).toBe('<b>server</b>')
})
