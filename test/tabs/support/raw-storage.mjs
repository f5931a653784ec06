// Runs in the page. It knows IndexedDB, and nothing of the stored format.

const resultOf = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error)
    request.onblocked = () => (window.blocked = true)
  })

export const names = async () => (await indexedDB.databases()).map(({ name }) => name)

async function inTransaction(name, work) {
  name ??= (await names())[0]
  if (!name) throw new Error('This origin has no database.')
  const database = await resultOf(indexedDB.open(name))
  try {
    const tx = database.transaction(database.objectStoreNames, 'readwrite')
    const done = new Promise((resolve, reject) => Object.assign(tx, { oncomplete: resolve, onabort: reject }))
    const result = await work(tx.objectStore(database.objectStoreNames[0]))
    await done
    return result
  } finally {
    database.close()
  }
}

/** Every record of a database, by default the origin's only one. */
export const dump = (name) =>
  inTransaction(name, async (store) => {
    const [keys, values] = await Promise.all([resultOf(store.getAllKeys()), resultOf(store.getAll())])
    return Object.fromEntries(keys.map((key, index) => [key, values[index]]))
  })

export const get = (key) => inTransaction(undefined, (store) => resultOf(store.get(key)))
export const keys = () => inTransaction(undefined, (store) => resultOf(store.getAllKeys()))

/** Puts records. A value of `null` deletes. */
export const edit = (records, name) =>
  inTransaction(name, (store) => {
    for (const [key, value] of Object.entries(records)) {
      if (value === null) store.delete(key)
      else store.put(value, key)
    }
  })

export const clear = () => inTransaction(undefined, (store) => void store.clear())

export async function remove() {
  for (const name of await names()) await resultOf(indexedDB.deleteDatabase(name))
}

/** Opens a database at a version, and gives it the object stores that it lacks. */
export async function create(name, version, objectStores = []) {
  const request = indexedDB.open(name, version)
  request.onupgradeneeded = () => objectStores.forEach((store) => request.result.createObjectStore(store))
  ;(await resultOf(request)).close()
}

export const upgrade = async () => create((await names())[0], 99)

/** Keeps a transaction running, so that every other waits, until `window.release()`. */
export function holdTransaction() {
  let held = true
  window.release = () => (held = false)
  return new Promise((began) => {
    void inTransaction(undefined, async (store) => {
      while (held) began(await resultOf(store.count()))
    })
  })
}

/** Queues an upgrade behind a connection that will not close, so that no `open` is answered until `window.release()`. */
export async function holdOpening() {
  const [name] = await names()
  const database = await resultOf(indexedDB.open(name))
  const request = indexedDB.open(name, 99)
  request.onupgradeneeded = () => request.transaction.abort()
  window.release = () => database.close()
  await new Promise((resolve) => (request.onblocked = resolve))
}

/** Replaces a method of IndexedDB until `window.repair()`. `window.calls` has the time of each call. */
export function replace(owner, method, replacement) {
  const original = owner[method]
  const repairOthers = window.repair
  window.calls = []
  owner[method] = function (...args) {
    window.calls.push(performance.now())
    return replacement.call(this, original.bind(this), ...args)
  }
  window.repair = () => {
    owner[method] = original
    repairOthers?.()
  }
}

export const failing = (name) => () => {
  throw new DOMException('Injected by the test.', name)
}
