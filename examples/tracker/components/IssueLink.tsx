import type { ComponentProps, MouseEvent } from 'react'

const urlOf = (issue: string | undefined) => (issue ? `?issue=${issue}` : '?')

/** Next.js follows the history API without asking the server, so this works offline. A `<Link>` would not. */
export const showIssue = (issue: string | undefined) => history.pushState(null, '', urlOf(issue))

/** With no `issue`, it leads back to the list. */
export function IssueLink({ issue, ...props }: { issue?: string } & ComponentProps<'a'>) {
  function follow(event: MouseEvent) {
    if (event.metaKey || event.ctrlKey || event.shiftKey) return
    event.preventDefault()
    showIssue(issue)
  }
  return <a href={urlOf(issue)} onClick={follow} {...props} />
}
