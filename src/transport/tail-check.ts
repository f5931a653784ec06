import { isBefore } from '../protocol/offsets'
import { MOVING_OFFSETS } from '../protocol/sample'
import { readTail } from './requests'
import type { Remote } from './requests'

/** Some servers answer an offset past the tail by echoing it, which looks just like a stream with no news. */
export async function isPastTail(remote: Remote, offset: string, signal: AbortSignal): Promise<boolean> {
  const tail = await readTail(remote, 'HEAD', signal)
  return !!tail && !MOVING_OFFSETS.includes(tail) && isBefore(tail, offset)
}
