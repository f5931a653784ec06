import { newRow } from '@/shared/mutators'
import { TITLE_LENGTH } from '@/shared/schema'
import { topOf } from './ordering'
import { useWorkspace } from './workspace'

export function NewIssue({ project, onAdd }: { project: string; onAdd(): void }) {
  const { db } = useWorkspace()

  function add(form: FormData) {
    const title = String(form.get('title')).trim()
    if (!title) return
    db.mutate.createIssue({
      ...newRow(),
      project,
      title,
      draft: form.has('draft'),
      position: topOf(db, project),
    })
    onAdd()
  }

  return (
    <form className="row" action={add}>
      <input
        className="grow"
        name="title"
        aria-label="New issue"
        placeholder="What needs doing?"
        autoComplete="off"
        maxLength={TITLE_LENGTH}
      />
      <button className="primary">Add</button>
      <button name="draft" title="Only you see a draft, until you publish it">
        Draft
      </button>
    </form>
  )
}
