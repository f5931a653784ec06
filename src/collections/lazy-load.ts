import { IR } from '@tanstack/db'
import type { Feed } from './feed'

/**
 * A collection's `utils.load`: holds the rows under some keys, and resolves to the function that lets them go. Rows that
 * pending writes have made do not wait for the first load, which may be far off.
 */
export async function loadKeys(
  feed: Feed,
  keys: string | readonly string[],
  isPending: (key: string) => boolean,
): Promise<() => void> {
  const list = [keys].flat().map(String)
  const request = { where: new IR.Func<boolean>('in', [new IR.PropRef(['$key']), new IR.Value(list)]) }
  feed.wake()
  await (list.every(isPending) ? feed.loadEarly(request) : feed.load(request))
  return () => feed.unload(request)
}
