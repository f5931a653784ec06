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
