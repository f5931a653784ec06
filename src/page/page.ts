import type { Page, PageEvent } from '../support/host'

/** With `last`, it is heard after the app's own listeners, which may still save something. */
type Source = [
  target: Partial<EventTarget> | undefined,
  name: string,
  events: (event: Event) => PageEvent[],
  last?: boolean,
]

function sources(): Source[] {
  const page = globalThis.document as Document | undefined
  let cached = false
  const transition = (event: Event): PageEvent[] => {
    const leaving = event.type === 'pagehide'
    cached = leaving && (event as PageTransitionEvent).persisted
    return cached ? ['leave', 'cache'] : [leaving ? 'leave' : 'resume']
  }
  const all: Source[] = [
    [page, 'visibilitychange', () => (currentPage.hidden() ? ['visibility'] : ['resume', 'visibility'])],
    [page, 'freeze', () => ['leave', 'freeze'], true],
    [page, 'resume', () => ['resume']],
    // Unlike one for `unload`, this listener keeps no page out of the back/forward cache.
    [globalThis, 'beforeunload', () => ['depart']],
    // Never `last`: on a window, Chromium ignores phases, and would skip a listener that has just been moved.
    [globalThis, 'pagehide', transition],
    [globalThis, 'pageshow', transition],
    [globalThis, 'online', () => ['online']],
    [globalThis, 'offline', () => ['offline']],
  ]
  // Only Chromium has `freeze`. Elsewhere the last word is whichever of these leaves the page cached and hidden.
  if (page && !('onfreeze' in page)) {
    for (const name of ['pagehide', 'visibilitychange'])
      all.push([globalThis, name, () => (cached && currentPage.hidden() ? ['freeze'] : []), true])
  }
  return all
}

/** The page that this code runs in. A worker or a server counts as always visible. */
export const currentPage: Page = {
  hidden: () => (globalThis.document as Document | undefined)?.visibilityState === 'hidden',
  watch(listener) {
    const undos = sources().map(([target, name, events, last]) => {
      const handle = (event: Event): void => events(event).forEach((each) => listener(each))
      const moveLast = (): void => {
        target?.removeEventListener?.(name, handle)
        target?.addEventListener?.(name, handle)
      }
      moveLast()
      if (last) target?.addEventListener?.(name, moveLast, true)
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
