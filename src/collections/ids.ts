/** The id of a collection of the first database on this stream. It never holds the URL's query. */
export function getStreamDBCollectionId(streamUrl: string, collectionName: string): string {
  return `stream-db:${streamUrl.replace(/[?#].*/s, '')}:${collectionName}`
}

export const isOurId = (id: string): boolean => id.startsWith('stream-db:')

const REMEMBERED_STREAMS = 1000
const streams = new Set<string>()
let databases = 0

/** TanStack tells collections apart by id alone, so a later database on the same stream gets a suffix. */
export function collectionIds(stream: string): (name: string) => string {
  const isFirst = !streams.has(stream) && streams.size < REMEMBERED_STREAMS
  if (isFirst) streams.add(stream)
  const suffix = isFirst ? '' : `#${++databases}`
  return (name) => getStreamDBCollectionId(stream, name) + suffix
}
