import { fetchEvents, fold, keep } from '../check.mjs'
import { stopwatch } from '../timing.mjs'

export { checkAll } from '../check.mjs'
export { waitUntilQuiet } from '../timing.mjs'

export async function coldStart({ url }) {
  return { readyMs: await stopwatch(async () => keep(fold(await fetchEvents(url)))) }
}
