import { countAt } from '../world/model-server.mjs'
import { expectToSettle } from './promises.mjs'

/** `sync` and `resync` promise the stream as it stood at the call. */
export function catchUp(world, tab, method) {
  const tail = world.backend.stream.appends.length
  expectToSettle(tab, `${method}()`, tab.db[method](), () => {
    const count = countAt(tab.db.offset)
    if (method === 'preload' ? !tab.db.status.ready : count < tail) {
      world.fail('sync', `${method}() of ${tab.name} resolved at append ${count}, called at ${tail}`)
    }
  })
}

/** Asks for the notes with that many likes, or for all, and keeps asking for `ms`. Some queries never end. */
export function query(world, tab, { likes, ms }) {
  if (!world.config.lazy) return
  const { eq } = world.library
  const where = likes === undefined ? undefined : (note) => eq(note.likes, likes)
  const entry = { wants: (row) => likes === undefined || row.likes === likes, state: 'loading' }
  const onLoadSubsetResult = (result) =>
    Promise.resolve(result).then(
      () => (entry.state = 'complete'),
      () => (entry.state = 'failed'),
    )
  const options = { where, includeInitialState: true, onLoadSubsetResult }
  const subscription = tab.db.collections.notes.subscribeChanges(() => {}, options)
  tab.view.queries.add(entry)
  world.note('lazy queries')
  const end = () => tab.view.queries.delete(entry) && tab.isOpen && subscription.unsubscribe()
  if (ms) world.scheduler.after(ms, end, tab)
}
