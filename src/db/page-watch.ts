import type { Debouncer } from '../outbox/debouncer'
import type { Activity } from '../page/activity'
import type { Heartbeat } from '../page/heartbeat'
import type { Persistence } from '../storage/persistence'
import type { Page, PageEvent } from '../support/host'
import type { ConnectionTracker } from './connection-tracker'
import type { TabGroup } from './tab-group'

/** The parts of a tab that depend on the state of its page. */
interface PageParts {
  page: Page
  activity: Activity
  heartbeat: Heartbeat
  debouncer: Debouncer
  connection: ConnectionTracker
  persistence: Persistence | undefined
  tabs: TabGroup | undefined
  isRunning(): boolean
  leads(): boolean
  /** Shows what has changed, after which the tab takes the role that it should have. */
  publish(): void
  /** Tells the followers how the connection stands. */
  announce(): void
  /** Has the reader make a request, to see whether the connection is alive. */
  check(): void
  /** The same, and cuts every backoff short. */
  hurry(): void
}

/** What a tab does when its page is hidden, shown, left, frozen, resumed, or goes on or off line. */
export function onPageEvent(event: PageEvent, tab: PageParts): void {
  const { activity, connection, persistence, tabs } = tab
  const wasLeading = tab.leads()
  const hidden = tab.page.hidden()
  if (event === 'visibility') activity.visibilityChanged()
  if (event === 'depart') connection.departure.begin()
  if (event === 'leave' || hidden) tab.debouncer.release()
  if (event === 'leave') {
    activity.stops.add('frozen')
    persistence?.suspend()
    tabs?.peers.close()
  }
  if (event === 'cache') persistence?.cached()
  if (event === 'freeze') persistence?.release()
  if (event === 'resume' && activity.stops.delete('frozen')) {
    tabs?.peers.open()
    persistence?.resume()
  }
  if (tab.isRunning()) tab.publish()
  if (event === 'visibility' && tab.isRunning()) {
    tab.announce()
    if (!hidden) void persistence?.sync()
  }
  // A role that has only just begun has a fresh connection. `offline` is a hint: a request will tell.
  const mayBeCut = !!connection.error || tab.heartbeat.mayHaveSlept
  const isBack = event === 'online' || (event === 'visibility' && !hidden && mayBeCut)
  if (event === 'offline') tab.check()
  else if (isBack && wasLeading === tab.leads()) tab.hurry()
}
