import { ignore } from '../support/async'
import type { Page, PageEvent } from '../support/host'
import { keepProcess } from './keep-process'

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

/**
 * A database that is first used in the app's own `pagehide` listener begins to watch too late to hear that event,
 * so it is told here. In a `visibilitychange` listener, `pagehide` may or may not have been. The page then counts
 * as leaving until a timer shows that it still runs. Returns the undo of that timer.
 */
function tellWhatWasMissed(tell: (event: PageEvent) => void): () => void {
  const { event } = globalThis as { event?: Partial<PageTransitionEvent> }
  const isInDoubt = event?.type === 'visibilitychange' && currentPage.hidden()
  if (event?.type !== 'pagehide' && !isInDoubt) return ignore
  const missed: PageEvent[] = event?.persisted ? ['leave', 'cache'] : ['leave']
  // Not at once, as the database is in the middle of starting.
  queueMicrotask(() => missed.forEach((each) => tell(each)))
  const timer = isInDoubt ? setTimeout(() => tell('resume')) : undefined
  return () => clearTimeout(timer)
}

/** The page that this code runs in. A worker or a server counts as always visible. */
export const currentPage: Page = {
  hidden: () => (globalThis.document as Document | undefined)?.visibilityState === 'hidden',
  watch(listener) {
    let isWatching = true
    const cancelResume = tellWhatWasMissed((event) => isWatching && listener(event))
    const undos = sources().map(([target, name, events, last]) => {
      const handle = (event: Event): void => {
        for (const each of events(event)) {
          if (each === 'leave') cancelResume()
          listener(each)
        }
      }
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
    undos.push(cancelResume, keepProcess())
    return () => {
      isWatching = false
      for (const undo of undos.splice(0)) undo()
    }
  },
}

export function baseUrl(): string | undefined {
  const { document: page, location } = globalThis as Partial<typeof globalThis>
  return page?.baseURI ?? location?.href
}
