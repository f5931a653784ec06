/** As much of a fetch Response as the library reads. The real one is slow, and runs on real time. */
export class SimulatedResponse {
  #chunks = []
  #ending
  #waiting

  constructor({ status, headers }, onCancel) {
    this.status = status
    this.ok = status >= 200 && status < 300
    this.headers = {
      get: (name) => headers[name.toLowerCase()] ?? null,
      has: (name) => name.toLowerCase() in headers,
    }
    const cancel = async () => onCancel()
    this.body = { cancel, getReader: () => ({ read: () => this.#read(), cancel }) }
  }

  push(bytes) {
    this.#chunks.push(bytes)
    this.#wake()
  }

  end(error) {
    this.#ending ??= { error }
    this.#wake()
  }

  #read() {
    if (this.#chunks.length) return Promise.resolve({ done: false, value: this.#chunks.shift() })
    if (this.#ending)
      return this.#ending.error ? Promise.reject(this.#ending.error) : Promise.resolve({ done: true })
    return new Promise((resolve) => (this.#waiting = resolve))
  }

  #wake() {
    this.#waiting?.(this.#read())
    this.#waiting = undefined
  }
}
