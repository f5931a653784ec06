// What this device keeps of a user's projects, whether or not they are open.
import { createStreamDB, deleteStore, listStores } from 'streamdb'
import type { StoreInfo } from 'streamdb'
import { USER_HEADER } from '@/shared/access'
import type { Project } from '@/shared/access'
import { databaseOptions, storeNameOf, syncUrlOf } from './database'

const FLUSH_MS = 30_000

export async function storesOf(user: string): Promise<StoreInfo[]> {
  return (await listStores()).filter(({ name }) => name === storeNameOf(user))
}

/** The page's list of projects may be out of date, so only the server's own 403 is a reason to delete. */
async function removeIfRevoked(user: string, store: StoreInfo): Promise<void> {
  const { status } = await fetch(`${store.stream}?offset=now`, { headers: { [USER_HEADER]: user } })
  if (status === 403) await deleteStore(store, { force: true })
}

async function sendQueuedWrites(user: string, project: Project): Promise<void> {
  const db = createStreamDB({ ...databaseOptions(user, project), live: false })
  await db.flush({ signal: AbortSignal.timeout(FLUSH_MS) }).finally(() => db.close())
}

/** Removes the projects that the user has lost, and sends the others' writes. A failure waits for the next call. */
export async function tidyStores(user: string, projects: Project[], openProject?: string): Promise<void> {
  const tidy = async (store: StoreInfo) => {
    const project = projects.find(({ id }) => store.stream.endsWith(syncUrlOf(id)))
    if (!project) await removeIfRevoked(user, store)
    else if (store.unsentWrites && project.id !== openProject) await sendQueuedWrites(user, project)
  }
  await Promise.allSettled((await storesOf(user)).map(tidy))
}
