const STOLEN = new DOMException('The lock was stolen.', 'AbortError')
const LONGEST_DELAY_MS = 4

/** One device's Web Locks. */
export class Locks {
  /** Held and waiting requests, oldest first. */
  #requests = []
  #world

  constructor(world) {
    this.#world = world
  }

  request(tab, name, { signal, steal }, hold) {
    return new Promise((resolve, reject) => {
      if (!tab.act(steal ? 'steals the lock' : 'asks for the lock')) return
      const request = { tab, name, hold, resolve, reject, held: false }
      signal?.addEventListener('abort', () => {
        if (request.held) return
        this.#remove(request)
        reject(signal.reason)
      })
      if (steal) {
        for (const victim of this.#requests.filter((other) => other.name === name && other.held)) {
          this.#requests.splice(this.#requests.indexOf(victim), 1)
          this.#later(victim.tab, () => victim.reject(STOLEN))
        }
      }
      this.#requests[steal ? 'unshift' : 'push'](request)
      this.#grantNext(name)
    })
  }

  /** Gives a waiting tab the lock beside its holder, for a time. Returns that tab. */
  grantTwice(ms) {
    const request = this.#requests.find(({ held }) => !held)
    if (!request) return undefined
    this.#grant(request)
    this.#world.scheduler.after(ms + LONGEST_DELAY_MS + 1, () => {
      const holders = this.#requests.filter(({ name, held }) => held && name === request.name)
      if (holders.length < 2 || !holders.includes(request)) return
      this.#remove(request)
      this.#later(request.tab, () => request.reject(STOLEN))
    })
    return request.tab
  }

  of(tab) {
    return this.#requests.filter((request) => request.tab === tab)
  }

  drop(tab) {
    for (const request of this.of(tab).reverse()) this.#remove(request)
  }

  #remove(request) {
    this.#requests = this.#requests.filter((other) => other !== request)
    this.#grantNext(request.name)
  }

  #grantNext(name) {
    const rivals = this.#requests.filter((request) => request.name === name)
    if (rivals.length && !rivals.some(({ held }) => held)) this.#grant(rivals[0])
  }

  #grant(request) {
    request.held = true
    this.#later(request.tab, async () => {
      this.#world.log?.(request.tab, 'has the lock')
      await request.hold()
      this.#remove(request)
      request.resolve()
    })
  }

  /** A tab hears of its locks in order. */
  #later(tab, run) {
    tab.lockNews.push(run)
    this.#world.scheduler.after(tab.random.between(0, LONGEST_DELAY_MS), () => tab.lockNews.shift()(), tab)
  }
}
