import { setImmediate as nextTurn } from 'node:timers/promises'
import { close } from './app/closing.mjs'
import { openTab } from './app/open.mjs'
import { checkDeadlines } from './oracle/progress.mjs'
import { shortfalls } from './oracle/settling.mjs'
import { perform } from './steps.mjs'
import { World } from './world/world.mjs'

const MOST_TASKS_A_SECOND = 50_000
/** The library's longest backoff. */
const BACKOFF_MS = 30_000
/** Longer than a row must be quiet before it is restated. */
const QUIET_MS = 2000

/** The time that every tab gets, once faults stop, to reach the stream's state. */
const recoveryMs = ({ idleMs, sendMs, confirmMs }) => idleMs + sendMs + confirmMs + 2 * BACKOFF_MS

function stopFaults(world) {
  world.log?.(undefined, 'faults stop')
  world.calm = true
  const machine = world.handlers?.machine
  for (const tab of [...world.tabs, ...(machine?.liveTabs ?? [])])
    Object.assign(tab, { fuse: Infinity, slowReadings: 0 })
  for (const waiting of Object.values(machine?.armed ?? {})) waiting.length = 0
  for (const device of world.devices) {
    for (const waiting of Object.values(device.armed)) waiting.length = 0
    for (const tab of device.liveTabs) world.scheduler.after(0, () => tab.setHidden(false), tab)
  }
}

/** Waits until all is as it should be, and the stream has fallen quiet. */
function* recovery(world) {
  const { scheduler, backend, appendsUnderWay } = world
  const calmFrom = scheduler.now
  const isProblem = ({ check, exemption }) => !exemption && world.isChecked(check)
  for (;;) {
    // A logout that was under way may close a device's last tab.
    for (const device of world.devices) if (!device.liveTabs.length) openTab(world, device, 0)
    yield 1000
    const found = [...shortfalls(world)]
    const problem = found.find(isProblem)
    const isQuiet = scheduler.now - backend.postedAt >= QUIET_MS
    if (!problem && isQuiet && !appendsUnderWay.size) {
      for (const { exemption } of found) if (exemption) world.exempt(exemption)
      world.recoveredInMs = scheduler.now - calmFrom
      return
    }
    if (scheduler.now - calmFrom < recoveryMs(world.timeouts)) continue
    if (problem) return world.fail(problem.check, problem.message)
    if (!isQuiet) return world.fail('restatement', 'Appends go on, though the edits have stopped')
  }
}

/** The course of a run: the steps, then recovery, then closing every tab. Yields how long to wait. */
function* course(world, steps) {
  const { scheduler, devices } = world
  for (const step of steps) scheduler.after(step.at, () => perform(world, step))
  const lastStep = steps.at(-1)?.at ?? 0
  yield Math.max(lastStep + 1000, ...steps.map(({ at, ms = 0 }) => at + ms + 100))
  stopFaults(world)
  yield* recovery(world)
  for (const tab of devices.flatMap(({ liveTabs }) => liveTabs)) {
    tab.view.check()
    close(world, tab)
  }
  while (world.tabs.size) yield 1000
}

async function runWorld(world, steps) {
  const { scheduler } = world
  const phases = course(world, steps)
  let finished = false
  let tasksAtSweep = 0
  const advance = () => {
    const { done, value } = phases.next()
    if (done) finished = true
    else scheduler.after(value, advance)
  }
  const sweep = () => {
    tasksAtSweep = scheduler.tasksRun
    for (const tab of world.tabs) checkDeadlines(world, tab)
    for (const { liveTabs } of world.devices) {
      if (liveTabs.filter(({ calls }) => calls.size).length > 1) world.note('seconds with two leaders')
    }
    scheduler.after(1000, sweep)
  }
  advance()
  sweep()
  await scheduler.run(() => {
    for (const tab of world.tabs) tab.view.checkIfMoved()
    if (scheduler.tasksRun - tasksAtSweep > MOST_TASKS_A_SECOND) world.fail('backoff', 'A loop runs hot')
    return finished || world.failure
  })
}

/** Runs one plan. The same plan and library always give the same result and the same trace. */
export async function simulate(library, plan, { traced = false, ignored } = {}) {
  const trace = traced ? [] : undefined
  const world = new World(library, plan, { trace, ignored })
  const onThrow = (error) => world.fail('error', `Uncaught: ${error?.stack ?? error}`)
  const { stackTraceLimit } = Error
  // The library makes an error for every fault, and stacks are most of their cost.
  if (!traced) Error.stackTraceLimit = 0
  process.on('unhandledRejection', onThrow)
  try {
    await runWorld(world, plan.steps).catch(onThrow)
    await nextTurn()
  } finally {
    process.off('unhandledRejection', onThrow)
    Error.stackTraceLimit = stackTraceLimit
  }
  const { failure, faults, seen, exemptions, recoveredInMs = 0, scheduler } = world
  return {
    failure,
    faults,
    seen,
    exemptions,
    recoveredInMs,
    trace,
    simulatedMs: scheduler.now,
    tasks: scheduler.tasksRun,
  }
}
