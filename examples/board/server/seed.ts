import type { Label, Task } from '../src/schema'

const LABELS: Label[] = [
  { id: 'team', name: 'Team', hue: 250 },
  { id: 'travel', name: 'Travel', hue: 170 },
  { id: 'tools', name: 'Tools', hue: 320 },
]

const TOUR: Omit<Task, 'id' | 'rank'>[] = [
  { title: 'Work offline, move a card, then reload', stage: 'todo', labelIds: ['travel'], votes: 3 },
  { title: 'Get a write refused, then retry it', stage: 'todo', labelIds: ['team'], votes: 0 },
  { title: 'Delete this card, then undo', stage: 'todo', labelIds: ['tools'], votes: 1 },
  { title: 'Vote here from a private window too', stage: 'doing', labelIds: ['team', 'travel'], votes: 5 },
  { title: 'Watch the events arrive in the devtools', stage: 'doing', labelIds: ['tools'], votes: 2 },
  { title: 'Keep a copy of the board on this device', stage: 'done', labelIds: ['travel'], votes: 0 },
]

/** What a new board starts with: a short tour, and `extraTasks` finished tasks to make it large. */
export function seedRows(extraTasks: number): { labels: Label[]; tasks: Task[] } {
  const extras = Array.from({ length: extraTasks }, (_, index) => ({
    title: `Archived task ${index + 1}`,
    stage: 'done' as const,
    labelIds: ['team'],
    votes: 0,
  }))
  const tasks = [...TOUR, ...extras].map((task, index) => ({ ...task, id: `seed-${index}`, rank: -index }))
  return { labels: LABELS, tasks }
}
