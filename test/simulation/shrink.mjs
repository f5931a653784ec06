import { simulate } from './simulate.mjs'
import { DEFAULT_CONFIG } from './world/world.mjs'

/** The plans to try in place of `plan`, boldest first. Each is drawn from the best plan so far. */
function* simplerPlans(current) {
  for (const kind of new Set(current().steps.map((step) => step.fault ?? step.do))) {
    yield { ...current(), steps: current().steps.filter((step) => (step.fault ?? step.do) !== kind) }
  }
  for (let size = current().steps.length >> 1; size >= 1; size >>= 1) {
    for (let end = current().steps.length; end > 0; end -= size) {
      const steps = current().steps.toSpliced(Math.max(0, end - size), Math.min(size, end))
      yield { ...current(), steps }
    }
  }
  for (const name of Object.keys(current().config)) {
    const { [name]: _, ...config } = current().config
    yield { ...current(), config }
  }
  for (const [index, step] of current().steps.entries()) {
    const smaller = [
      step.times > 1 && { times: 1 },
      step.times > 2 && { times: step.times >> 1 },
      step.edits?.length > 1 && { edits: step.edits.slice(0, 1) },
    ]
    for (const change of smaller.filter(Boolean)) {
      yield { ...current(), steps: current().steps.with(index, { ...step, ...change }) }
    }
    const gap = current().steps[index].at - (current().steps[index - 1]?.at ?? 0)
    const steps = current().steps.map((each, at) =>
      at < index ? each : { ...each, at: each.at - gap + 500 },
    )
    if (gap > 1000) yield { ...current(), steps }
  }
}

/** Removes steps and settings for as long as the same check fails. */
export async function shrink(library, plan, { check, at }, options) {
  const unusual = Object.entries(plan.config).filter(([name, value]) => value !== DEFAULT_CONFIG[name])
  let best = { ...plan, config: Object.fromEntries(unusual) }
  const attempt = async (candidate) => {
    if ((await simulate(library, candidate, options)).failure?.check === check) best = candidate
  }
  await attempt({ ...best, steps: best.steps.filter((step) => step.at <= at) })
  for (let size = Infinity; JSON.stringify(best).length < size;) {
    size = JSON.stringify(best).length
    for (const candidate of simplerPlans(() => best)) await attempt(candidate)
  }
  return best
}
