import { IR } from '@tanstack/db'
import type { Feed } from './feed'

/** A collection's `utils.load`: holds the rows under some keys, and resolves to the function that lets them go. */
export async function loadKeys(feed: Feed, keys: string | readonly string[]): Promise<() => void> {
  const list = [keys].flat().map(String)
  const request = { where: new IR.Func<boolean>('in', [new IR.PropRef(['$key']), new IR.Value(list)]) }
  feed.wake()
  await feed.load(request)
  return () => feed.unload(request)
}
