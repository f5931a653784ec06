import type { Page, PageEvent } from '../support/host'

type Source = [target: Partial<EventTarget> | undefined, name: string, events: (event: Event) => PageEvent[]]

function sources(): Source[] {
  const page = globalThis.document as Document | undefined
  const cached = (event: Event): boolean => !!(event as PageTransitionEvent).persisted
  // Only Chromium has `freeze`. Elsewhere, entering the back/forward cache is the last word.
  const silentFreeze = !!page && !('onfreeze' in page)
  return [
    [page, 'visibilitychange', () => (currentPage.hidden() ? ['visibility'] : ['resume', 'visibility'])],
    [page, 'freeze', () => ['leave', 'freeze']],
    [page, 'resume', () => ['resume']],
    [globalThis, 'pagehide', (event) => (silentFreeze && cached(event) ? ['leave', 'freeze'] : ['leave'])],
    [globalThis, 'pageshow', () => ['resume']],
    [globalThis, 'online', () => ['online']],
    [globalThis, 'offline', () => ['offline']],
  ]
}

/** The page that this code runs in. A worker or a server counts as always visible. */
export const currentPage: Page = {
  hidden: () => (globalThis.document as Document | undefined)?.visibilityState === 'hidden',
  watch(listener) {
    const undos = sources().map(([target, name, events]) => {
      const handle = (event: Event): void => events(event).forEach((each) => listener(each))
      // An app saves in its own `freeze` or `pagehide` listener, so ours moves to the end of the line.
      const moveLast = (): void => {
        target?.removeEventListener?.(name, handle)
        target?.addEventListener?.(name, handle)
      }
      moveLast()
      if (name === 'freeze' || name === 'pagehide') target?.addEventListener?.(name, moveLast, true)
      return () => {
        target?.removeEventListener?.(name, handle)
        target?.removeEventListener?.(name, moveLast, true)
      }
    })
    return () => undos.forEach((undo) => undo())
  },
}

export function baseUrl(): string | undefined {
  const { document: page, location } = globalThis as Partial<typeof globalThis>
  return page?.baseURI ?? location?.href
}
