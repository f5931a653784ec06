import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'

const RUN = fileURLToPath(new URL('run.mjs', import.meta.url))

/** Runs `npm run simulate` in a process of its own, where no test runner slows or disturbs it. */
export function runSimulation(...args) {
  return new Promise((resolve) => {
    execFile(process.execPath, [RUN, ...args.map(String)], { maxBuffer: 2 ** 28 }, (error, stdout, stderr) =>
      resolve({ exitCode: error?.code ?? 0, stdout, stderr }),
    )
  })
}

/** The totals of a search, with its first `failure` if there was one. */
export async function search(...args) {
  const { stdout, stderr } = await runSimulation('--json', ...args)
  if (!stdout) throw new Error(stderr)
  return JSON.parse(stdout)
}
