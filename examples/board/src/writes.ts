import { db } from './db'
import { STAGE_NAMES } from './schema'
import type { Label, Stage, Task } from './schema'

type TaskRef = Pick<Task, 'id' | 'title'>

/** `args` is stored with a write, so one that fails can be described, also after a reload. */
const described = (name: string, summary: string) => ({ name, args: { summary } })

export function addTask(title: string, labelId: string): void {
  const id = crypto.randomUUID()
  const task: Task = { id, title, labelIds: [labelId], votes: 0, stage: 'todo', rank: Date.now() }
  db.write((tx) => tx.tasks.insert(task), described('add', `add “${title}”`))
}

/** A task that was deleted while its title was being typed comes back, so that the typing is not lost. */
export function renameTask({ id, title, stage, labelIds, votes, rank }: Task, newTitle: string): void {
  db.write(
    (tx) => {
      if (tx.tasks.get(id)) tx.tasks.update(id, (task) => void (task.title = newTitle))
      else tx.tasks.insert({ id, title: newTitle, stage, labelIds, votes, rank })
    },
    described('rename', `rename “${title}” to “${newTitle}”`),
  )
}

export function moveTask({ id, title }: TaskRef, stage: Stage): void {
  db.write(
    (tx) =>
      tx.tasks.update(id, (task) => {
        task.stage = stage
        task.rank = Date.now()
      }),
    described('move', `move “${title}” to ${STAGE_NAMES[stage]}`),
  )
}

export function voteForTask({ id, title }: TaskRef): void {
  db.write(
    (tx) =>
      tx.tasks.update(id, (task) => {
        task.votes++
      }),
    described('vote', `vote for “${title}”`),
  )
}

export function setLabel({ id, title }: TaskRef, label: Label, on: boolean): void {
  db.write(
    (tx) =>
      tx.tasks.update(id, (task) => {
        const others = task.labelIds.filter((labelId) => labelId !== label.id)
        task.labelIds = on ? [...others, label.id] : others
      }),
    described('label', on ? `add ${label.name} to “${title}”` : `take ${label.name} off “${title}”`),
  )
}

export function deleteTask({ id, title }: TaskRef): void {
  db.write((tx) => tx.tasks.delete(id), described('delete', `delete “${title}”`))
}
