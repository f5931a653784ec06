// What is done to a store from outside a running database: measuring it, and signing its user out.
import { groupOf } from '../outbox/records'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { storageError } from './adapter'
import type { StoreRef, StoreTransaction } from './adapter'
import { StoreConnection } from './connection'
import { bytesIn, HEAD, newHead, readHead, seal } from './format'
import type { Head } from './format'
import { RescueNotes } from './rescue'
import { removeRows } from './row-table'
import { changeUsers, hasUsers, identify, placeOf, readUsers, USERS } from './users'
import type { Users } from './users'
import { WriteMerge } from './write-merge'

export interface StoreSize {
  unsentWrites: number
  bytes: number
  user: string | undefined
  /** Its user has signed out, and it is kept only for its list of the others. */
  isVacant?: boolean
}

/** Runs one transaction on the store at `place`. */
async function visit<T>(
  ref: StoreRef,
  place: string,
  work: (tx: StoreTransaction) => Promise<T>,
  durable?: boolean,
): Promise<T> {
  const connection = new StoreConnection({ ...ref, stream: place })
  return connection.transact(work, durable).finally(() => connection.close())
}

/** Where the store of `ref`'s user is. Nowhere, if the stores have users and nobody is signed in. */
async function locate(ref: StoreRef): Promise<string | undefined> {
  const { stream, user } = ref
  if (!user) return stream
  const users = await visit(ref, stream, readUsers)
  await identify(ref, user, users)
  return hasUsers(users) && user.id === undefined ? undefined : placeOf(stream, users, user.id)
}

/** The writes that the next exchange would find. */
async function gatherWrites(tx: StoreTransaction, head: Head, ref: StoreRef): Promise<WriteMerge> {
  const notes = [...new RescueNotes(ref).read(head.user).values()]
  const offer = {
    copies: [],
    slots: {},
    known: new Map(),
    find: () => undefined,
    seals: [],
    inquiries: [],
    notes,
  }
  const writes = new WriteMerge(tx, head, { format: 3, ...offer })
  await writes.take(true)
  return writes
}

/** Those that are not known to be on the stream. A damaged one counts. */
function countUnsent({ table }: WriteMerge): number {
  const unsent = [...table.all()].filter(({ delivery }) => !delivery.confirmed)
  return new Set(unsent.map(({ write }) => groupOf(write))).size + table.damaged
}

export async function measureStore(ref: StoreRef, place?: string): Promise<StoreSize> {
  place ??= await locate(ref)
  if (place === undefined) return { unsentWrites: 0, bytes: 0, user: undefined }
  return visit(ref, place, async (tx) => {
    const head = (await readHead(tx)).head ?? newHead('')
    const writes = await gatherWrites({ ...tx, put: ignore, delete: ignore }, head, ref)
    const [unsentWrites, bytes] = [countUnsent(writes), bytesIn(head)]
    const isVacant = !!head.signOuts && head.user === undefined && !unsentWrites && !bytes
    return { unsentWrites, bytes, user: head.user, isVacant }
  })
}

export function refuseIfUnsent(count: number): void {
  if (!count) return
  const message = `${count} write(s) have not reached the stream. Wait for them, or pass force: true to lose them.`
  throw new StreamDBError('unsent-writes', message)
}

/** Records who is signed in now, so that a start with no answer from the handler opens no other user's store. */
export async function noteLastUser(ref: StoreRef, user: string | undefined): Promise<void> {
  const note = (users: Users): void => {
    if (users.last !== undefined) new RescueNotes(ref).attributeTo(users.last)
    users.last = user
  }
  await visit(ref, ref.stream, (tx) => changeUsers(tx, note))
}

/** For a user who may have lost their access. Their writes stay, and no start opens their store until they are named. */
export async function withdrawRows(ref: StoreRef, user: string): Promise<void> {
  await visit(ref, placeOf(ref.stream, await visit(ref, ref.stream, readUsers), user), async (tx) => {
    const { head } = await readHead(tx)
    if (!head) return
    removeRows(tx, head)
    tx.put(HEAD, seal(head))
  })
  await noteLastUser(ref, undefined)
}

/** What is to become of unsent writes. Where none are `expected`, a store that cannot be read is removed all the same. */
export type UnsentWrites = 'lose' | 'keep-any' | 'keep-expected'

/** What a store is still needed for after a sign-out: its unsent writes, its list of the other users, or nothing. */
type Remains = 'writes' | 'others' | 'nothing'

/** Removes the rows of `ref`'s user, and their whole store unless something must remain. */
export async function removeStore(ref: StoreRef, unsent: UnsentWrites): Promise<void> {
  const { host, adapter, stream, storageMs, user } = ref
  if (!user) return removeWhole(ref, stream)
  let { place } = user
  let remains: Remains
  try {
    place = await locate(ref)
    if (place === undefined) return
    remains = await strip(ref, place, unsent !== 'lose')
  } catch (error) {
    if (unsent === 'keep-expected') throw error
    return removeWhole(ref, place ?? stream)
  }
  if (remains !== 'nothing' || place !== stream) await unlist(ref, remains === 'writes')
  if (remains === 'nothing') await removeWhole(ref, place)
  else await withinDeadline(host, storageMs, async () => adapter.wipe?.())
}

/** Takes out of a store all that need not remain. */
async function strip(ref: StoreRef, place: string, keepsWrites: boolean): Promise<Remains> {
  if (!keepsWrites && !(await visit(ref, place, readUsers)).others.length) return 'nothing'
  const notes = new RescueNotes(ref)
  const noted = notes.read()
  const work = async (tx: StoreTransaction): Promise<Remains> => {
    const head = (await readHead(tx)).head ?? newHead(ref.host.id())
    const writes = keepsWrites && (await gatherWrites(tx, head, ref))
    head.signOuts = (head.signOuts ?? 0) + 1
    removeRows(tx, head)
    if (writes && countUnsent(writes)) {
      const confirmed = [...writes.table.all()].filter(({ delivery }) => delivery.confirmed)
      await writes.retire(confirmed.map(({ write }) => write))
      await writes.commit(ref.host.now())
      tx.put(HEAD, seal({ ...head, user: ref.user?.id }))
      return 'writes'
    }
    const { others, last } = await readUsers(tx)
    tx.delete(' ', '~')
    tx.put(HEAD, seal({ ...newHead(head.id), signOuts: head.signOuts }))
    tx.put(USERS, seal({ others, last }))
    return others.length ? 'others' : 'nothing'
  }
  const remains = await visit(ref, place, work, true)
  notes.remove(noted)
  return remains
}

/** Tells the first store of a sign-out. If it was kept only for its list, and that is now empty, it goes too. */
async function unlist(ref: StoreRef, keepsStore: boolean): Promise<void> {
  const { stream, user } = ref
  const leave = (users: Users): void => {
    if (users.last === user?.id) users.last = undefined
    if (!keepsStore) users.others = users.others.filter((other) => other !== user?.id)
  }
  const users = await visit(ref, stream, (tx) => changeUsers(tx, leave), true)
  const nobody = { ...ref, user: undefined }
  if (!hasUsers(users) && (await strip(nobody, stream, true)) === 'nothing') await removeWhole(nobody, stream)
}

/** The `tried` marks go last. If the store stays, as after a crash, they alone keep its writes from being sent twice. */
async function removeWhole(ref: StoreRef, place: string): Promise<void> {
  const { host, adapter, storageMs } = ref
  const notes = new RescueNotes(ref)
  notes.removeWrites()
  // A tab that was unloading as it was told may have left one since.
  await withinDeadline(host, storageMs, () => adapter.remove(place)).finally(() => notes.removeWrites())
  notes.remove()
}

export async function withinDeadline<T>(clock: Clock, ms: number, work: () => Promise<T>): Promise<T> {
  try {
    return await new Attempt(clock).allow(ms).finish(work)
  } catch (thrown) {
    throw storageError(thrown)
  }
}
