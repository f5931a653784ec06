// Prints CI's last line. Usage: count-results.mjs <failed steps> [<vitest JSON report> <exit code of that run>]...
import { existsSync, readFileSync } from 'node:fs'

const count = (file, status) => file.assertionResults.filter((test) => test.status === status).length

function resultsOf(reportPath, exitCode) {
  const files = existsSync(reportPath) ? JSON.parse(readFileSync(reportPath, 'utf8')).testResults : []
  let [passed, failed] = [0, 0]
  for (const file of files) {
    passed += count(file, 'passed')
    // A file that fails to load, or fails in a hook, has no failed test of its own.
    failed += count(file, 'failed') || Number(file.status === 'failed')
  }
  // Nor has a run that crashed, met an unhandled error or found no tests.
  if (exitCode !== '0' || passed === 0) failed ||= 1
  return { passed, failed }
}

const [failedSteps, ...runs] = process.argv.slice(2)
const total = { passed: 0, failed: Number(failedSteps) }
while (runs.length) {
  const { passed, failed } = resultsOf(...runs.splice(0, 2))
  total.passed += passed
  total.failed += failed
}
console.log(`${total.passed} passed, ${total.failed} failed`)
process.exitCode = total.failed === 0 ? 0 : 1
