import { ActionForm } from '@/components/ActionForm'
import { createProject } from './actions'

export default function NewProjectPage() {
  return (
    <main className="sheet">
      <h1>New project</h1>
      <p className="muted">You will be its owner, and can add members and guests.</p>
      <ActionForm action={createProject} className="row">
        <input className="grow" name="name" aria-label="Project name" placeholder="Name" required />
        <button className="primary">Create</button>
      </ActionForm>
    </main>
  )
}
