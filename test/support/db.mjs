import { createStreamDB } from 'streamdb'
import { onCleanup } from './cleanup.mjs'

const reported = new WeakMap()

/** `createStreamDB`, closed on cleanup. Its errors go to `errorsOf(db)` as well as to any `onError`. */
export function openDB(options) {
  const errors = []
  const db = createStreamDB({
    ...options,
    onError(error) {
      errors.push(error)
      return options.onError?.(error)
    },
  })
  reported.set(db, errors)
  onCleanup(() => db.close())
  return db
}

export const errorsOf = (db) => reported.get(db)
