// Prints CI's last line. Usage: count-results.mjs <vitest JSON report> <failed steps> <exit code of npm test>
import { existsSync, readFileSync } from 'node:fs'

const [reportPath, failedSteps, testExitCode] = process.argv.slice(2)
const files = existsSync(reportPath) ? JSON.parse(readFileSync(reportPath, 'utf8')).testResults : []
const count = (file, status) => file.assertionResults.filter((test) => test.status === status).length

let passed = 0
let failedTests = 0
for (const file of files) {
  passed += count(file, 'passed')
  // A file that fails to load, or fails in a hook, has no failed test of its own.
  failedTests += count(file, 'failed') || Number(file.status === 'failed')
}
// Nor has a run that crashed, met an unhandled error or found no tests.
if (testExitCode !== '0' || passed === 0) failedTests ||= 1

const failed = failedTests + Number(failedSteps)
console.log(`${passed} passed, ${failed} failed`)
process.exitCode = failed === 0 ? 0 : 1
