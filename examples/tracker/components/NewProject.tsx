import { NAME_LENGTH } from '@/shared/schema'
import { go } from './route'
import { useWorkspace } from './workspace'

export function NewProject() {
  const { db } = useWorkspace()

  function create(form: FormData) {
    const [id, name] = [crypto.randomUUID(), String(form.get('name')).trim()]
    if (!name) return
    db.mutate.createProject({ id, name })
    go({ project: id })
  }

  return (
    <section className="sheet">
      <h1>New project</h1>
      <p className="muted">You will be its owner, and can add members and guests.</p>
      <form action={create} className="row">
        <input
          className="grow"
          name="name"
          aria-label="Project name"
          placeholder="Name"
          maxLength={NAME_LENGTH}
          required
        />
        <button className="primary">Create</button>
      </form>
    </section>
  )
}
