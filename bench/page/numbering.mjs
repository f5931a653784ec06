// The mutators of the `searching` scenario, which its page and the handler share. Each inserts one issue.
const ASSIGNEE = 'me'

export const newIssue = (id, priority) => ({
  id,
  title: `Issue ${id}`,
  status: 'todo',
  priority,
  assignee: ASSIGNEE,
  labels: ['sync', 'queue'],
  modified: 0,
})

const own = (tx) => tx.issues.find({ assignee: ASSIGNEE })

export const numbering = {
  count: { run: (tx, { id }) => tx.issues.insert(newIssue(id, own(tx).length + 1)) },
  max: {
    run(tx, { id }) {
      const highest = own(tx).reduce((highest, { priority }) => Math.max(highest, priority), 0)
      tx.issues.insert(newIssue(id, highest + 1))
    },
  },
  unique: {
    run(tx, { id, number }) {
      const issue = newIssue(id, number)
      if (tx.issues.find({ assignee: ASSIGNEE, title: issue.title }).length) throw new Error('It is taken.')
      tx.issues.insert(issue)
    },
  },
}
