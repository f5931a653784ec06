const isEarlier = (a, b) => a.time < b.time || (a.time === b.time && a.order < b.order)

/** Simulated time. A task may belong to a tab: it waits while that tab is halted, and dies with it. */
export class Scheduler {
  now = 0
  tasksRun = 0
  #heap = []
  #order = 0

  /** Set `cancelled` on the result to withdraw it. */
  after(ms, run, tab) {
    const task = { time: this.now + Math.max(0, ms), order: this.#order++, run, tab, cancelled: false }
    this.#push(task)
    return task
  }

  /** Runs what came due while the tab was halted. */
  release(tab) {
    for (const task of tab.backlog.splice(0)) {
      this.#push(Object.assign(task, { time: this.now, order: this.#order++ }))
    }
  }

  /** Runs one task at a time, each followed by all its promise jobs, until `isDone` or nothing is left. */
  run(isDone) {
    return new Promise((resolve, reject) => {
      const settled = Promise.resolve()
      // Node takes a tick that was queued by a promise job only when no promise job is left.
      const queueTurn = () => process.nextTick(turn)
      const turn = () => {
        try {
          const task = !isDone() && this.#next()
          if (!task) return resolve()
          this.now = task.time
          this.tasksRun++
          task.run()
          settled.then(queueTurn)
        } catch (error) {
          reject(error)
        }
      }
      settled.then(queueTurn)
    })
  }

  #next() {
    while (this.#heap.length) {
      const task = this.#pop()
      if (task.cancelled || task.tab?.dead) continue
      if (!task.tab?.halts) return task
      task.tab.backlog.push(task)
    }
  }

  #push(task) {
    const heap = this.#heap
    let index = heap.length
    for (let parent; index && isEarlier(task, heap[(parent = (index - 1) >> 1)]); index = parent) {
      heap[index] = heap[parent]
    }
    heap[index] = task
  }

  #pop() {
    const heap = this.#heap
    const [first] = heap
    const last = heap.pop()
    if (first === last) return first
    let index = 0
    for (let child = 1; child < heap.length; index = child, child = index * 2 + 1) {
      if (child + 1 < heap.length && isEarlier(heap[child + 1], heap[child])) child++
      if (!isEarlier(heap[child], last)) break
      heap[index] = heap[child]
    }
    heap[index] = last
    return first
  }
}
