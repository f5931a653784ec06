/** Starts a timer that does not keep the process alive, and returns its undo. */
export function inBackground(ms: number, run: () => void): () => void {
  const timer = setTimeout(run, Math.min(ms, 2 ** 31 - 1))
  const nodeTimer = timer as { unref?(): void }
  nodeTimer.unref?.()
  return () => clearTimeout(timer)
}
