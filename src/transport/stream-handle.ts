import type { DurableStream, DurableStreamOptions } from '@durable-streams/client'
import { abortable } from '../support/async'
import type { Report } from '../support/errors'
import type { Clock } from '../support/host'
import { importWithRetries } from '../support/imports'

type PublicMembers = { [Name in keyof DurableStream]: DurableStream[Name] }
type Chunk = Uint8Array | string

async function importClient(): Promise<typeof DurableStream> {
  const { DurableStream } = await import('@durable-streams/client')
  return DurableStream
}

/**
 * `db.stream`: the members of a `DurableStream`, which import `@durable-streams/client` on their first call.
 * StreamDB reads and writes without that package, so an app that never calls them never downloads it.
 */
export function createStreamHandle(
  clock: Clock,
  options: DurableStreamOptions,
  report: Report,
): DurableStream {
  let client: DurableStream | undefined
  let contentType = options.contentType
  /** Calls wait for one import, so that appends keep their order. */
  let loading: Promise<DurableStream> | undefined

  async function load(maxRetries: number | undefined): Promise<DurableStream> {
    if (client) return client
    const retries = { ...options.backoffOptions, maxRetries, signal: options.signal, onFailure: report }
    const Client = await importWithRetries(clock, '@durable-streams/client', importClient, retries)
    return (client ??= new Client({ ...options, contentType }))
  }

  /** For the calls whose request the client retries. An append made offline waits for the import in the same way. */
  function loaded(signal?: AbortSignal): Promise<DurableStream> {
    loading ??= load(options.backoffOptions?.maxRetries).catch((error: unknown) => {
      loading = undefined
      throw error
    })
    return abortable(loading, signal)
  }

  const handle: PublicMembers = {
    url: String(options.url),
    get contentType() {
      return client ? client.contentType : contentType
    },
    set contentType(value) {
      if (client) client.contentType = value
      else contentType = value
    },
    head: async (given) => (await load(0)).head(given),
    resolveHeaders: async () => (await load(0)).resolveHeaders(),
    async create(given) {
      await (await loaded()).create(given)
      return handle as DurableStream
    },
    delete: async (given) => (await loaded(given?.signal)).delete(given),
    close: async (given) => (await loaded(given?.signal)).close(given),
    append: async (body, given) => (await loaded(given?.signal)).append(body, given),
    appendStream: async (source, given) => (await loaded(given?.signal)).appendStream(source, given),
    stream: async (given) => (await loaded(given?.signal)).stream(given),
    writable(given) {
      let writer: WritableStreamDefaultWriter<Chunk>
      return new WritableStream<Chunk>({
        start: async () => void (writer = (await loaded(given?.signal)).writable(given).getWriter()),
        write: (chunk) => writer.write(chunk),
        close: () => writer.close(),
        abort: (reason) => writer.abort(reason),
      })
    },
  }
  // It lacks only the class's private fields. With the class's type it fits `IdempotentProducer`, which needs none.
  return handle as DurableStream
}
