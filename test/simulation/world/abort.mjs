const ABORTED = new DOMException('This operation was aborted', 'AbortError')

class Signal {
  aborted = false
  reason = undefined
  listeners = []

  addEventListener(_type, listener) {
    if (!this.listeners.includes(listener)) this.listeners.push(listener)
  }

  removeEventListener(_type, listener) {
    const index = this.listeners.indexOf(listener)
    if (index >= 0) this.listeners.splice(index, 1)
  }

  throwIfAborted() {
    if (this.aborted) throw this.reason
  }
}

/** Stands in for AbortController inside the bundle. Node's own is slow to create and to abort. */
export class QuickAbortController {
  signal = new Signal()

  abort(reason = ABORTED) {
    const { signal } = this
    if (signal.aborted) return
    signal.aborted = true
    signal.reason = reason
    while (signal.listeners.length) signal.listeners.shift()()
  }
}
