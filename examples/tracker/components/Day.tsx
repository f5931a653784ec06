import { useSyncExternalStore } from 'react'

const subscribeToNothing = () => () => {}

/** The server cannot know the reader's time zone, so it and the hydration use UTC. */
export function Day({ time }: { time: string | number }) {
  const timeZone = useSyncExternalStore(
    subscribeToNothing,
    () => undefined,
    () => 'UTC',
  )
  const date = new Date(time)
  const text = date.toLocaleDateString('en-US', { month: 'short', day: 'numeric', timeZone })
  return <time dateTime={date.toISOString()}>{text}</time>
}
