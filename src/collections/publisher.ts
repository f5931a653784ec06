import type { ChangedKeys } from '../replica/view'
import { guarded } from '../support/errors'
import type { Report } from '../support/errors'
import type { Feed } from './feed'
import { createPublicationScope, holdEvents } from './internals'

/** Commits changes to several collections so that no listener, join or render sees only some of them. */
export class Publisher {
  readonly #report: Report
  #inOnePublication: ((work: () => void) => void) | undefined

  constructor(report: Report) {
    this.#report = report
  }

  publish(changes: [Feed, ChangedKeys][]): void {
    const releases = changes.map(([feed]) => holdEvents(feed.collection))
    for (const [feed, keys] of changes) this.guard(() => feed.update(keys))
    const release = (): void => releases.forEach((send) => this.guard(send))
    const watched = changes.filter(([feed]) => feed.collection.subscriberCount > 0)
    if (watched.length > 1) this.guard(() => (this.#inOnePublication ??= createPublicationScope())(release))
    else release()
  }

  /** TanStack passes on what a listener throws. */
  guard(work: () => void): void {
    guarded(this.#report, 'A collection listener', work)
  }
}
