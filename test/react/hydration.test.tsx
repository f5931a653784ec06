// @vitest-environment happy-dom
import { memo, StrictMode, version } from 'react'
import { hydrateRoot } from 'react-dom/client'
import { renderToString } from 'react-dom/server'
import { useSyncStatus } from 'streamdb/react'
import { expect, test } from 'vitest'
import { onCleanup, openDB } from '../support'
import { EveryHook, EveryHookWithOwnDB, SERVER_TEXT } from './every-hook'
import { failOnWarnings, shows, state, todo, watchedStream } from './support'

failOnWarnings()

async function hydrate(onServer, inBrowser) {
  const container = document.body.appendChild(document.createElement('div'))
  container.innerHTML = renderToString(<StrictMode>{onServer}</StrictMode>)
  expect(container.textContent).toBe(SERVER_TEXT)
  const paragraphs = [...container.querySelectorAll('p')]
  const errors = []
  const onRecoverableError = (error) => errors.push(error.message)
  const root = hydrateRoot(container, <StrictMode>{inBrowser}</StrictMode>, { onRecoverableError })
  onCleanup(() => (root.unmount(), container.remove()))

  await shows('live true|a|a|[a]|[a] a')
  expect(errors).toEqual([])
  expect(paragraphs.map((paragraph) => paragraph.isConnected)).toEqual([true, true])
}

test('hydrates with useStreamDB', async () => {
  const app = <EveryHookWithOwnDB streamOptions={watchedStream(todo('a')).streamOptions} />
  await hydrate(app, app)
})

test.each([false, true])("hydrates with the browser's own database (loaded already: %s)", async (loaded) => {
  const { streamOptions } = watchedStream(todo('a'))
  const [servers, browsers] = [1, 2].map(() => openDB({ streamOptions, state }))
  if (loaded) await browsers.preload()
  await hydrate(<EveryHook db={servers} />, <EveryHook db={browsers} />)
})

test('hydrates a boundary below a component that renders again as the sync starts', async () => {
  // React 18 gives up hydrating a boundary whose parent any external store renders again. The manual says so.
  const Page = version.startsWith('18') ? memo(EveryHook) : EveryHook
  function Layout({ db }) {
    const connection = useSyncStatus(db, (status) => status.connection)
    return (
      <div title={connection}>
        <Page db={db} />
      </div>
    )
  }
  const { streamOptions } = watchedStream(todo('a'))
  const [servers, browsers] = [1, 2].map(() => openDB({ streamOptions, state }))
  await hydrate(<Layout db={servers} />, <Layout db={browsers} />)
})
