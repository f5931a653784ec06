/**
 * Rounds in which every measurement runs once, every other round backwards, so that drift in the
 * machine falls on all contestants alike. Those that run only once are the heavy ones, and go last.
 */
export function inTurns(measurements, runs) {
  const runsOf = (measurement) => (measurement.runs > 1 && runs) || measurement.runs
  const repeated = measurements.filter((measurement) => runsOf(measurement) > 1)
  const turns = []
  for (let round = 0; repeated.some((measurement) => runsOf(measurement) > round); round++) {
    const due = repeated.filter((measurement) => runsOf(measurement) > round)
    turns.push(...(round % 2 ? due.reverse() : due))
  }
  return [...turns, ...measurements.filter((measurement) => runsOf(measurement) === 1)]
}
