// One store for each user, under one name and stream.
//
// The first user takes the store of the stream itself, and its head says so. A device with one user has no other store,
// and one that was stored before it had an owner stays where it is. Each further user has a store under the stream
// followed by `#` and their id. The first store lists them, so that they keep their own when its user has gone.
import { abortable } from '../support/async'
import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { Store, StoreRef, StoreTransaction, StoreUser } from './adapter'
import { readHead, seal, unseal } from './format'
import { RescueNotes } from './rescue'

export interface Users {
  /** The owner of the first store. */
  first: string | undefined
  others: string[]
  /** Whose store opens when nothing says who is signed in. Unset after a sign-out. */
  last: string | undefined
}

export const USERS = 'users'

/** Not a fault, so it is in the status and is not reported. */
export class NoUserError extends StreamDBError {
  constructor() {
    super('storage-failed', 'Nobody is signed in, so no store is open. Running in memory until someone is.')
  }
}

export async function readUsers(tx: StoreTransaction): Promise<Users> {
  const [{ head }, text] = await Promise.all([readHead(tx), tx.get(USERS)])
  const { others, last } = unseal<Omit<Users, 'first'>>(text) ?? { others: [], last: head?.user }
  return { first: head?.user, others, last }
}

export async function changeUsers(tx: StoreTransaction, change: (users: Users) => void): Promise<Users> {
  const users = await readUsers(tx)
  change(users)
  tx.put(USERS, seal({ others: users.others, last: users.last }))
  return users
}

export const hasUsers = ({ first, others }: Users): boolean => first !== undefined || others.length > 0

/** What the adapter is to open for this user. */
export function placeOf(stream: string, { first, others }: Users, user: string | undefined): string {
  const isOther = user !== undefined && (others.includes(user) || (first ?? user) !== user)
  return isOther ? `${stream}#${user}` : stream
}

/** The reverse of `placeOf`, which cannot tell the first store's user. */
export function parsePlace(place: string): { stream: string; user?: string } {
  const at = place.indexOf('#')
  return at < 0 ? { stream: place } : { stream: place.slice(0, at), user: place.slice(at + 1) }
}

/** Where a store could be another user's, finds out who this is: from the handler, or else as it was the last time.
 * Someone whom the handler turns away may be a stranger, and stays unknown. */
export async function identify(ref: StoreRef, user: StoreUser, users: Users): Promise<void> {
  if (!hasUsers(users)) return
  if (user.id === undefined) await user.ask()
  if (!user.denials) user.id ??= users.last
  if (users.last !== undefined && users.last !== user.id) new RescueNotes(ref).attributeTo(users.last)
}

interface Opener {
  signal: AbortSignal
  /** Keeps a wait out of the store's deadline. */
  untimed(wait: Promise<void>): Promise<void>
  onLost(wasRemoved?: boolean): void
  /** Given for a database's first opening, which makes this the last user. It is called if that was someone else. */
  onSwitch: (() => void) | undefined
  /** The handler has turned away someone who may be this user. */
  onDenial(user: string): Promise<void>
}

export async function openUserStore(
  ref: StoreRef,
  user: StoreUser,
  { signal, untimed, onLost, onSwitch, onDenial }: Opener,
): Promise<Store> {
  const { adapter, stream } = ref
  const first = await adapter.open(stream, onLost)
  const transact = (work: (tx: StoreTransaction) => Promise<Users>, durable: boolean): Promise<Users> => {
    signal.throwIfAborted()
    const attempt = new Attempt(ref.host, signal).allow(ref.storageMs)
    return attempt.finish(() => first.transact(work, { durable, signal: attempt.signal }))
  }
  let place = ''
  try {
    let users = await transact(readUsers, false)
    await abortable(untimed(identify(ref, user, users)), signal)
    const { id } = user
    if (hasUsers(users)) {
      if (id === undefined) {
        if (users.last !== undefined) await onDenial(users.last)
        throw new NoUserError()
      }
      const isUnlisted = (now: Users): boolean =>
        placeOf(stream, now, id) !== stream && !now.others.includes(id)
      const isSwitch = !!onSwitch && users.last !== id
      const enrol = (now: Users): void => {
        if (isUnlisted(now)) now.others.push(id)
        if (isSwitch) now.last = id
      }
      if (isSwitch || isUnlisted(users)) users = await transact((tx) => changeUsers(tx, enrol), true)
      if (isSwitch) onSwitch()
    }
    place = user.place = placeOf(stream, users, id)
  } finally {
    if (place !== stream) first.close()
  }
  if (place === stream) return first
  signal.throwIfAborted()
  return adapter.open(place, onLost)
}
