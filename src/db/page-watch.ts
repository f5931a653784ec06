import type { Activity } from '../page/activity'
import type { Heartbeat } from '../page/heartbeat'
import type { PageEvent } from '../support/host'
import type { Session } from './session'

/** What a session does when its page is hidden, shown, left, frozen, resumed, or goes on or off line. */
export function onPageEvent(
  event: PageEvent,
  session: Session,
  activity: Activity,
  heartbeat: Heartbeat,
): void {
  const { connection, persistence, tabs } = session
  const wasLeading = session.role === 'lead'
  const hidden = session.host.page.hidden()
  if (event === 'visibility') activity.visibilityChanged()
  if (event === 'depart') connection.departure.begin()
  if (event === 'leave' || hidden) session.debouncer.release()
  if (event === 'leave') {
    activity.stops.add('frozen')
    persistence?.suspend()
    tabs?.peers.close()
  }
  if (event === 'freeze') persistence?.release()
  if (event === 'resume' && activity.stops.delete('frozen')) {
    tabs?.peers.open()
    persistence?.resume()
  }
  if (session.phase === 'running') session.local.publish()
  if (event === 'visibility' && session.phase === 'running') {
    session.announce()
    if (!hidden) void persistence?.sync()
  }
  // A role that has only just begun has a fresh connection. `offline` is a hint: a request will tell.
  const inDoubt = !!connection.error || heartbeat.mayHaveSlept
  const shownInDoubt = event === 'visibility' && !hidden && inDoubt
  if (event === 'offline') session.leader.reader?.check(false)
  else if ((event === 'online' || shownInDoubt) && wasLeading === (session.role === 'lead')) session.hurry()
}
