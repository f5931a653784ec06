import type { Replica } from '../replica/replica'
import type { View } from '../replica/view'

/** The rest of the tab, as the lazy collections see it. */
export interface Tab {
  readonly replica: Replica
  readonly view: View
  publish(): void
  /** Whether TanStack DB has been handed this row. */
  shows(type: string, key: string): boolean
}
