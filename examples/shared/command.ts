import type { ChildProcess } from 'node:child_process'
import { fileURLToPath } from 'node:url'

type Cleanup = () => unknown

const STOP_SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM']

export interface Command {
  /** Registers what to undo at the end. The last one registered runs first. */
  onStop(cleanup: Cleanup): void
  stop(exitCode: number): Promise<never>
}

/** Runs an example's start command, and cleans up after it on Ctrl-C or a failed start. */
export async function runCommand(start: (command: Command) => Promise<void>): Promise<void> {
  // The stream server reports its routine work here, which would bury the URL.
  console.info = () => {}

  const cleanups: Cleanup[] = []
  let stopping: Promise<never> | undefined
  const cleanUpAndExit = async (exitCode: number): Promise<never> => {
    for (const cleanup of cleanups.toReversed()) await cleanup()
    process.exit(exitCode)
  }
  // Under `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm.
  const stop = (exitCode: number) => (stopping ??= cleanUpAndExit(exitCode))
  for (const signal of STOP_SIGNALS) process.on(signal, () => void stop(0))

  try {
    await start({ onStop: (cleanup) => void cleanups.push(cleanup), stop })
  } catch (error) {
    console.error(error instanceof Error ? error.message : error)
    await stop(1)
  }
}

/**
 * What to exit with once a child process has ended. Ctrl-C goes to the child too, and its death can be heard
 * before our own signal is. So a child that a stop signal ended counts as a clean stop, in either order.
 */
export function exitCodeAfter({ exitCode, signalCode }: ChildProcess): number {
  return exitCode ?? (signalCode && STOP_SIGNALS.includes(signalCode) ? 0 : 1)
}

export function wholeNumber(option: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new Error(`--${option} takes a whole number from ${min} to ${max}, not "${text}".`)
}

/**
 * A browser keeps one store per origin, so each port gets its own stream to match.
 * It also keeps two copies that run at once out of each other's files.
 */
export function defaultDataDir(example: string, port: number): string {
  return fileURLToPath(new URL(`../../.data/${example}-${port}`, import.meta.url))
}
