/** What can break a request: its caller, and the stream going offline. */
export type Signals = readonly AbortSignal[]

export function throwIfAborted(signals: Signals): void {
  for (const signal of signals) if (signal.aborted) throw signal.reason
}

/**
 * Waits until `subscribe` calls back, or throws when a signal aborts. It takes a list because
 * `AbortSignal.any` refuses to mix Node's signals with those of a DOM emulation.
 */
export async function waitFor(subscribe: (wake: () => void) => () => void, signals: Signals): Promise<void> {
  throwIfAborted(signals)
  await new Promise<void>((resolve) => {
    const wake = (): void => {
      unsubscribe()
      for (const signal of signals) signal.removeEventListener('abort', wake)
      resolve()
    }
    const unsubscribe = subscribe(wake)
    for (const signal of signals) signal.addEventListener('abort', wake)
  })
  throwIfAborted(signals)
}
