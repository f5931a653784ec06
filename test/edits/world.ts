import { z } from 'zod'
import { faults, isAppend, plainRows, until } from '../support'
import { stateOf, worldsOnOneServer } from '../writes/world'

export const cardSchema = z.looseObject({
  id: z.string(),
  text: z.string(),
  likes: z.number().optional(),
  tags: z.array(z.unknown()).optional(),
})

export const cardState = (definition = {}, schema = cardSchema) =>
  stateOf(schema, { fields: { likes: 'counter', tags: 'set' }, ...definition })

export const change = (db, id, recipe) => db.write((tx) => tx.todos.update(id, recipe))
export const isRestatement = ({ headers }) => headers.edits?.length === 0
export const rowsOf = (db) => plainRows(db.inspect().rows('todos')).sort((a, b) => (a.id < b.id ? -1 : 1))

/** As `worldsOnOneServer`, with several users on the stream, and a way to make their writes cross. */
export function teamsOnOneServer() {
  const world = worldsOnOneServer()
  return async ({ users: count = 2, ...options } = {}) => {
    const scene = await world({ state: cardState(), ...options })
    const users = [scene.db, ...Array.from({ length: count - 1 }, () => scene.open())]
    await Promise.all(users.map((db) => db.preload()))
    async function settled() {
      await until(() => users.every((db) => db.status.pendingWrites === 0), { timeoutMs: 40_000 })
      await Promise.all(users.map((db) => db.sync()))
    }
    /** Each of `makers` makes one user's write. All are on their way before any lands, and they land in this order. */
    async function cross(...makers) {
      const holds = []
      for (const make of makers) {
        const hold = faults.hold()
        scene.proxy.once((request) => isAppend(request) && !holds.includes(hold), hold)
        const write = make()
        await until(() => hold.held.length)
        holds.push(Object.assign(hold, { write }))
      }
      for (const hold of holds) {
        hold.release()
        await hold.write.confirmed
      }
      await settled()
    }
    return { ...scene, users, settled, cross }
  }
}
