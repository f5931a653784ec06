export default function ProjectNotFound() {
  return (
    <main className="sheet">
      <h1>Nothing here</h1>
      <p className="muted">This project does not exist, or you have no access to it.</p>
    </main>
  )
}
