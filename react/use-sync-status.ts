import { useEffect, useMemo, useSyncExternalStore } from 'react'
import { initialRowsOf } from '../src/collections/initial-rows'
import type { AnyStreamDB, SyncStatus } from '../src/index'
import { requireOneTanStackDB } from './one-copy'
import { never, useHydrationHold } from './server-pass'

type StatusSource = Pick<AnyStreamDB, 'status' | 'subscribeStatus'> & Partial<Pick<AnyStreamDB, 'outbox'>>

const NOT_STARTED: SyncStatus = {
  connection: 'idle',
  ready: false,
  upToDate: false,
  persistent: false,
  pendingWrites: 0,
  progress: { events: 0, bytes: 0 },
  canUndo: false,
  canRedo: false,
}

const WITH_SNAPSHOT: SyncStatus = { ...NOT_STARTED, ready: true }

/** The status on a server, and in the render that hydrates its HTML. */
const serverStatusOf = (db: StatusSource | null | undefined): SyncStatus =>
  db?.outbox && initialRowsOf(db.outbox) ? WITH_SNAPSHOT : NOT_STARTED

const isPlain = (value: unknown): value is Record<string, unknown> =>
  Array.isArray(value) || (!!value && Object.getPrototypeOf(value) === Object.prototype)

function haveSameFields(a: unknown, b: unknown): boolean {
  if (!isPlain(a) || !isPlain(b) || Object.keys(a).length !== Object.keys(b).length) return false
  return Object.keys(a).every((name) => name in b && Object.is(a[name], b[name]))
}

/** React renders whenever a snapshot is a new object, so an equal selection must be the old one. */
function stable(selector: (status: SyncStatus) => unknown): (status: SyncStatus) => unknown {
  let seen: SyncStatus | undefined
  let selected: unknown
  return (status) => {
    if (status === seen) return selected
    const next = selector(status)
    if (!haveSameFields(selected, next)) selected = next
    seen = status
    return selected
  }
}

/**
 * Whether the server's status must still be shown. The hold lasts until the selection first changes, so that
 * its transition also reaches the boundaries that hear of the change only through context or a memo's props.
 */
function useIsHeld(db: StatusSource | null | undefined, selector?: (status: SyncStatus) => unknown): boolean {
  const [held, release] = useHydrationHold()
  useEffect(() => {
    if (!held || !db) return
    const select = stable(selector ?? ((status) => status))
    const shown = select(serverStatusOf(db))
    const check = (): void => void (Object.is(select(db.status), shown) || release())
    const undo = db.subscribeStatus(check)
    check()
    return undo
  }, [held, release, db, selector])
  return held
}

/**
 * The database's status. Mounting it starts the sync. With no database, and on a server, it is `idle`.
 * @example const pending = useSyncStatus(db, (status) => status.pendingWrites)
 */
export function useSyncStatus(db: StatusSource | null | undefined): SyncStatus
/** A part of the status. It renders only when that changes; an object or array is compared field by field. */
export function useSyncStatus<Selected>(
  db: StatusSource | null | undefined,
  selector: (status: SyncStatus) => Selected,
): Selected
export function useSyncStatus(
  db: StatusSource | null | undefined,
  selector?: (status: SyncStatus) => unknown,
): unknown {
  requireOneTanStackDB()
  const select = useMemo(() => (selector ? stable(selector) : (status: SyncStatus) => status), [selector])
  const source = useIsHeld(db, selector) ? undefined : db
  return useSyncExternalStore(
    source?.subscribeStatus ?? never,
    () => select(source?.status ?? serverStatusOf(db)),
    () => select(serverStatusOf(db)),
  )
}
