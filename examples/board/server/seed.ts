import type { ChangeEvent } from 'streamdb/schema'
import { state } from '../src/schema'
import type { Label, Task } from '../src/schema'

const LABELS: Label[] = [
  { id: 'team', name: 'Team', hue: 250 },
  { id: 'travel', name: 'Travel', hue: 170 },
  { id: 'tools', name: 'Tools', hue: 320 },
]

const TOUR: Pick<Task, 'title' | 'stage' | 'labelId'>[] = [
  { title: 'Work offline, move a card, then reload', stage: 'todo', labelId: 'travel' },
  { title: 'Get a write refused, then retry it', stage: 'todo', labelId: 'team' },
  { title: 'Delete this card, then undo', stage: 'todo', labelId: 'tools' },
  { title: 'Open this page in a private window', stage: 'doing', labelId: 'team' },
  { title: 'Watch the events arrive in the devtools', stage: 'doing', labelId: 'tools' },
  { title: 'Keep a copy of the board on this device', stage: 'done', labelId: 'travel' },
]

/** What a new board starts with: a short tour, and `extraTasks` finished tasks to make it large. */
export function seedEvents(extraTasks: number): ChangeEvent[] {
  const extras = Array.from({ length: extraTasks }, (_, index) => ({
    title: `Archived task ${index + 1}`,
    stage: 'done' as const,
    labelId: 'team',
  }))
  return [
    ...LABELS.map((value) => state.labels.insert({ value })),
    ...[...TOUR, ...extras].map((task, index) =>
      state.tasks.insert({ value: { ...task, id: `seed-${index}`, rank: -index } }),
    ),
  ]
}
