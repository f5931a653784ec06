const resultOf = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error)
  })

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0)

export function bytesOf(value) {
  if (typeof value === 'string') return new TextEncoder().encode(value).length
  if (value instanceof Blob) return value.size
  if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) return value.byteLength
  if (typeof value !== 'object' || value === null) return 8
  const holdsValuesOnly = Array.isArray(value) || value instanceof Set || value instanceof Map
  return sum((holdsValuesOnly ? [...value] : Object.entries(value)).map(bytesOf))
}

/** Weighs every record in the origin's IndexedDB, without trusting the library's own count. */
export async function storedBytes() {
  let bytes = 0
  for (const { name } of await indexedDB.databases()) {
    const database = await resultOf(indexedDB.open(name))
    for (const store of database.objectStoreNames) {
      bytes += bytesOf(await resultOf(database.transaction(store).objectStore(store).getAll()))
    }
    database.close()
  }
  return bytes
}

/** From now on, counts the characters that the page puts in IndexedDB, and notes when it last put or deleted. */
export function countWrittenBytes() {
  const written = { bytes: 0, at: 0 }
  const { put, delete: remove } = IDBObjectStore.prototype
  IDBObjectStore.prototype.delete = function (key) {
    written.at = performance.now()
    return remove.call(this, key)
  }
  IDBObjectStore.prototype.put = function (value, key) {
    written.bytes += value.length + key.length
    written.at = performance.now()
    return put.call(this, value, key)
  }
  return written
}
