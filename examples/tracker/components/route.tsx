import { useSearchParams } from 'next/navigation'
import type { ComponentProps, MouseEvent } from 'react'

/** With neither `view` nor `project`, it is the user's first project. */
export type Route = {
  view?: 'mine' | 'drafts' | 'inbox' | 'members' | 'new'
  project?: string
  issue?: string
}

const urlOf = (route: Route) => `/?${new URLSearchParams(Object.entries(route).filter(([, value]) => value))}`

export const useRoute = (): Route => Object.fromEntries(useSearchParams())

/** Next.js follows the history API without asking the server, so this works offline. Its own `<Link>` would not. */
export const go = (route: Route) => history.pushState(null, '', urlOf(route))

export function Link({ to, onClick, ...props }: { to: Route } & ComponentProps<'a'>) {
  function follow(event: MouseEvent<HTMLAnchorElement>) {
    onClick?.(event)
    if (event.metaKey || event.ctrlKey || event.shiftKey) return
    event.preventDefault()
    go(to)
  }
  return <a href={urlOf(to)} onClick={follow} {...props} />
}
