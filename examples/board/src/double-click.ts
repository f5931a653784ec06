import type { MouseEvent } from 'react'

let firstButton: Element | null = null

/**
 * The first half of a double click on Delete or Move takes its card away, and the next card slides under the pointer.
 * So a repeated click counts only on the button that took the first, as when someone votes quickly.
 */
export function ignoreStrayClick(event: MouseEvent): void {
  const button = (event.target as Element).closest('button')
  if (event.detail <= 1) firstButton = button
  else if (button !== firstButton) event.stopPropagation()
}
