import { ignore } from '../support/async'
import { getOrAdd } from '../support/maps'
import type { Driver, Notice } from './driver'

type Listener = (text: string) => void

/** What instances tell each other, by topic. Nothing of it is stored, and any of it may be lost. */
export class Notices {
  readonly #driver: Driver
  readonly #byTopic = new Map<string, Set<Listener>>()
  #unlisten: () => void = ignore

  constructor(driver: Driver) {
    this.#driver = driver
  }

  /** The driver listens for as long as any topic has a listener. Returns the undo. */
  subscribe(topic: string, listener: Listener): () => void {
    if (!this.#byTopic.size) this.#unlisten = this.#driver.listen((notice) => this.#hear(notice))
    const listeners = getOrAdd(this.#byTopic, topic, () => new Set()).add(listener)
    return () => {
      if (!listeners.delete(listener) || listeners.size) return
      this.#byTopic.delete(topic)
      if (!this.#byTopic.size) this.#unlisten()
    }
  }

  #hear({ topic, text }: Notice): void {
    for (const listener of this.#byTopic.get(topic) ?? []) listener(text)
  }
}
