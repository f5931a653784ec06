const SAMPLE_INTERVAL_US = 500

export async function recordProfile(cdp, work) {
  await cdp.send('Profiler.enable')
  await cdp.send('Profiler.setSamplingInterval', { interval: SAMPLE_INTERVAL_US })
  await cdp.send('Profiler.start')
  const result = await work()
  const { profile } = await cdp.send('Profiler.stop')
  return { result, profile }
}

function ownerOfSource(source) {
  if (source.includes('node_modules/@tanstack/')) return 'tanstack'
  if (source.includes('node_modules/')) return undefined
  return source.startsWith('bench/') ? 'bench' : 'streamdb'
}

/** Native code and helpers such as zod, immer and idb belong to whoever called them. */
function describeNodes({ nodes }, script) {
  const byId = new Map(nodes.map((node) => [node.id, node]))
  const frames = new Map()
  function describe({ id, callFrame, children = [] }, caller) {
    const { functionName, url, lineNumber, columnNumber } = callFrame
    const entry = script.sourceMapOf(url)?.findEntry(lineNumber, columnNumber) ?? {}
    const source = entry.originalSource
    const frame = {
      name: functionName || '(anonymous)',
      place: source ? `${source.split('node_modules/').at(-1)}:${entry.originalLine + 1}` : caller?.place,
      owner: (source && ownerOfSource(source)) ?? caller?.owner,
    }
    frames.set(id, frame)
    for (const child of children) describe(byId.get(child), frame)
  }
  describe(nodes[0])
  return frames
}

/** Each sample's start and end (µs on the trace clock), function, source line and owner. */
export function readSamples(profile, script) {
  const frames = describeNodes(profile, script)
  let time = profile.startTime
  return profile.samples.map((id, index) => {
    time += profile.timeDeltas[index]
    return { ...frames.get(id), start: time, end: time + (profile.timeDeltas[index + 1] ?? 0) }
  })
}
