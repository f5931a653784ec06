import { isBefore } from '../protocol/offsets'
import { readTail } from './requests'
import type { Remote } from './requests'

/** What AnyCable gives where it knows no tail, as when a stream has been quiet past its history. */
const NO_TAIL = ['0', 'now']

/**
 * Notices that a stream was re-created shorter, on a server that answers an offset past the tail by
 * echoing it. That looks just like a stream with no news, so after a reconnect that brings none, one
 * HEAD request asks where the tail is.
 */
export class TailCheck {
  readonly #remote: Remote
  #checkedAt = -Infinity

  constructor(remote: Remote) {
    this.#remote = remote
  }

  reconnected(): void {
    this.#checkedAt = -Infinity
  }

  /** The server has given an offset of its own. */
  passed(): void {
    this.#checkedAt = this.#remote.host.elapsed()
  }

  /** Whether there has been a reconnect since the last check, or that is `maxAgeMs` old. */
  isDue(maxAgeMs = Infinity): boolean {
    return this.#remote.host.elapsed() - this.#checkedAt >= maxAgeMs
  }

  async isPastTail(offset: string, signal: AbortSignal): Promise<boolean> {
    const tail = await readTail(this.#remote, 'HEAD', signal)
    if (!signal.aborted) this.passed()
    return !!tail && !NO_TAIL.includes(tail) && isBefore(tail, offset)
  }
}
