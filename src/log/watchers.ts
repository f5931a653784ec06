import { ignore } from '../support/async'
import { inBackground } from '../support/background'
import { getOrAdd } from '../support/maps'
import { COMMITS } from './driver'
import type { Driver } from './driver'
import type { Notices } from './notices'
import type { Revocations } from './revocations'
import { EMPTY_HEAD } from './types'

type Wake = (tag?: string) => void

/**
 * Tells the streams that have live readers when their head moves. Notifications are quick but get lost, and a pooler
 * passes on none. So one query for all of these streams is repeated behind them, for as long as any is watched.
 */
export class Watchers {
  readonly #driver: Driver
  readonly #notices: Notices
  readonly #revocations: Revocations
  readonly #byStream = new Map<string, Set<Wake>>()
  #stop: () => void = ignore

  constructor(driver: Driver, notices: Notices, revocations: Revocations) {
    this.#driver = driver
    this.#notices = notices
    this.#revocations = revocations
  }

  add(stream: string, wake: Wake): () => void {
    const isFirst = !this.#byStream.size
    const wakes = getOrAdd(this.#byStream, stream, () => new Set()).add(wake)
    if (isFirst) this.#stop = this.#start()
    return () => {
      if (!wakes.delete(wake) || wakes.size) return
      this.#byStream.delete(stream)
      if (!this.#byStream.size) this.#stop()
    }
  }

  wake(stream: string, tag?: string): void {
    for (const wake of this.#byStream.get(stream) ?? []) wake(tag)
  }

  #start(): () => void {
    const driver = this.#driver
    let isStopped = false
    const pollLater = (): (() => void) =>
      inBackground(driver.pollMs, () => {
        void this.#poll().then(() => isStopped || (cancelTimer = pollLater()))
      })
    let cancelTimer = pollLater()
    const unlisten = this.#notices.subscribe(COMMITS, (text) => {
      const [, tag, stream] = /^(\S+) (.+)$/s.exec(text) ?? []
      if (stream) this.wake(stream, tag)
      else void this.#poll()
    })
    return () => {
      isStopped = true
      cancelTimer()
      unlisten()
    }
  }

  async #poll(): Promise<void> {
    const streams = [...this.#byStream.keys()]
    try {
      const heads = await this.#driver.heads(streams)
      if (!heads) return
      await this.#revocations.read()
      for (const stream of streams) this.wake(stream, (heads.get(stream) ?? EMPTY_HEAD).tag)
    } catch {
      // Each stream then meets the fault in a read of its own, and tells its readers.
      for (const stream of streams) this.wake(stream)
    }
  }
}
