const LARGEST_RESPONSE = 512 * 1024 * 1024
/** Parsed rows take a few times the room of their text. */
const HEAP_SHARE = 6

interface HeapSources {
  performance?: { memory?: { jsHeapSizeLimit: number } }
  process?: {
    getBuiltinModule?(name: 'v8'): { getHeapStatistics(): { heap_size_limit: number } } | undefined
  }
}

function heapLimit(): number {
  const { performance, process } = globalThis as HeapSources
  return (
    performance?.memory?.jsHeapSizeLimit ??
    // workerd has the module, and says 0.
    (process?.getBuiltinModule?.('v8')?.getHeapStatistics().heap_size_limit || Infinity)
  )
}

let limit: number | undefined

/** The most that one response may hold, so that an endless one cannot fill the heap. */
export const responseLimit = (): number => (limit ??= Math.min(LARGEST_RESPONSE, heapLimit() / HEAP_SHARE))
