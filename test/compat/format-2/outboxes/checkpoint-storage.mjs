import { memoryStorage } from 'streamdb/testing'

/** A handler's storage with one store, whatever the stream's URL, since that holds a port. */
export function checkpointStorage() {
  const memory = memoryStorage()
  const open = () => memory.open('stream', () => {})
  const transact = async (work) =>
    (await open()).transact(work, { durable: false, signal: new AbortController().signal })
  return {
    ...memory,
    open,
    dump: () => transact(async (tx) => Object.fromEntries(await tx.list('', '~'))),
    restore: (records) =>
      transact(async (tx) => Object.entries(records).forEach(([key, text]) => tx.put(key, text))),
  }
}
