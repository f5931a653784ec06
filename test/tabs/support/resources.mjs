// Runs in the page.

/** Counts what the page holds from now on. Returns a function that gives the counts. */
export function watchResources() {
  const kinds = ['timers', 'listeners', 'channels', 'connections', 'transactions', 'requests']
  const held = Object.fromEntries(kinds.map((kind) => [kind, new Set()]))
  const after = (owner, method, note) => {
    const original = owner[method]
    owner[method] = function (...args) {
      const result = original.apply(this, args)
      note(this, result, ...args)
      return result
    }
  }

  const { setTimeout } = window
  window.setTimeout = (run, ms) => {
    const id = setTimeout(() => (held.timers.delete(id), run()), ms)
    held.timers.add(id)
    return id
  }
  after(window, 'setInterval', (_, id) => held.timers.add(id))
  for (const clear of ['clearTimeout', 'clearInterval'])
    after(window, clear, (_, __, id) => held.timers.delete(id))

  for (const target of [window, document]) {
    after(target, 'addEventListener', (_, __, type, listener) => held.listeners.add(listener))
    after(target, 'removeEventListener', (_, __, type, listener) => held.listeners.delete(listener))
  }

  window.BroadcastChannel = class extends BroadcastChannel {
    constructor(name) {
      super(name)
      held.channels.add(this)
    }
    close() {
      super.close()
      held.channels.delete(this)
    }
  }

  after(IDBFactory.prototype, 'open', (_, request) =>
    request.addEventListener('success', () => held.connections.add(request.result)),
  )
  after(IDBDatabase.prototype, 'close', (database) => held.connections.delete(database))
  after(IDBDatabase.prototype, 'transaction', (_, tx) => {
    held.transactions.add(tx)
    for (const end of ['complete', 'abort']) tx.addEventListener(end, () => held.transactions.delete(tx))
  })

  after(window, 'fetch', (_, __, url, { signal }) => {
    if (!signal.aborted) held.requests.add(signal)
    signal.addEventListener('abort', () => held.requests.delete(signal))
  })

  return () => Object.fromEntries(kinds.map((kind) => [kind, held[kind].size]))
}
