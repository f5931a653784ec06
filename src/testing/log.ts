/** The messages of one stream. Each is kept as JSON text, so nobody can change it after its append. */
export class Log {
  readonly #messages: string[] = []
  readonly #listeners = new Set<() => void>()
  #closed = false

  get length(): number {
    return this.#messages.length
  }

  get closed(): boolean {
    return this.#closed
  }

  get tailOffset(): string {
    return String(this.length).padStart(16, '0')
  }

  /** The number of messages before `offset`, or undefined if it is not an offset. */
  positionOf(offset: string): number | undefined {
    if (offset === '-1') return 0
    if (offset === 'now') return this.length
    return /^\d{16}$/.test(offset) ? Number(offset) : undefined
  }

  /** The messages from `position` on, as a JSON array. */
  jsonFrom(position: number): string {
    return `[${this.#messages.slice(position).join(',')}]`
  }

  /** Readers see all of one call at once. */
  append(messages: readonly unknown[], { close = false } = {}): void {
    const texts = messages.map((message) => {
      const text: string | undefined = JSON.stringify(message)
      if (text === undefined)
        throw new TypeError(`A stream holds JSON, and ${typeof message} has no JSON form.`)
      return text
    })
    for (const text of texts) this.#messages.push(text)
    this.#closed ||= close
    for (const listener of [...this.#listeners]) listener()
  }

  subscribe(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }
}

/** The headers that tell a client where the stream ends. */
export function tailHeaders(log: Log): Record<string, string> {
  return { 'Stream-Next-Offset': log.tailOffset, ...(log.closed && { 'Stream-Closed': 'true' }) }
}
