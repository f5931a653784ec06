import { useSyncExternalStore } from 'react'

const subscribeToNothing = () => () => {}

/** The server cannot know the reader's time zone, so it and the hydration use UTC. */
export function Day({ time }: { time: string }) {
  const timeZone = useSyncExternalStore(
    subscribeToNothing,
    () => undefined,
    () => 'UTC',
  )
  const text = new Date(time).toLocaleDateString('en-US', { month: 'short', day: 'numeric', timeZone })
  return <time dateTime={time}>{text}</time>
}
