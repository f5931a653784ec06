// The page under test. `show(options)` opens a database and renders the devtools beside a small app.
import { StrictMode } from 'react'
import { flushSync } from 'react-dom'
import { createRoot } from 'react-dom/client'
import { createStateSchema, createStreamDB, defineMutators, indexedDBStorage } from 'streamdb'
import { StreamDBDevtools } from 'streamdb/devtools'
import { z } from 'zod'

// Otherwise zod probes for `eval`, which the page's policy reports.
z.config({ jitless: true })

const state = createStateSchema({
  tasks: { schema: z.looseObject({ id: z.string(), title: z.string() }), type: 'task', primaryKey: 'id' },
  odd: {
    schema: z.object({ id: z.string() }).transform(({ id }) => {
      const loop = {}
      loop.self = loop
      return { id, at: new Date(0), big: 10n ** 20n, tags: new Set(['urgent']), loop }
    }),
    type: 'odd',
    primaryKey: 'id',
  },
  logs: { type: 'log', primaryKey: 'id', syncMode: 'on-demand' },
  issues: { type: 'issue', primaryKey: 'id', syncMode: 'lazy', indexes: [['status', 'rank'], ['owner']] },
})

const mutators = defineMutators(state, {
  addTask: { run: (tx, { id }) => tx.tasks.insert({ id, title: id }) },
  removeTask: { run: (tx, { id }) => tx.tasks.delete(id) },
})

const root = createRoot(document.querySelector('main'))
window.heardByApp = []
window.violations = []
document.addEventListener('securitypolicyviolation', (event) =>
  window.violations.push(event.violatedDirective),
)

/** Follows one more stream, with no panel. */
window.follow = (url) => createStreamDB({ streamOptions: { url }, state }).preload()

window.show = ({ url, ...props }) => {
  const storage = indexedDBStorage('devtools')
  window.db = url && createStreamDB({ streamOptions: { url }, state, mutators, storage, onError() {} })
  const hear = (event) => window.heardByApp.push(event.type)
  const app = (
    <div onClick={hear} onKeyDown={hear}>
      <button className="launcher">App button</button>
      <StreamDBDevtools db={window.db} {...props} />
    </div>
  )
  flushSync(() => root.render(<StrictMode>{app}</StrictMode>))
}
