// The same rows and mutator, in Zero.
import * as zero from '@rocicorp/zero'

const { string, number, json } = zero
const columns = { title: string(), status: string(), priority: number(), assignee: string(), labels: json() }
const issue = zero
  .table('issue')
  .columns({ id: string(), ...columns, modified: number() })
  .primaryKey('id')

export const schema = zero.createSchema({ tables: [issue] })
const zql = zero.createBuilder(schema)

export const queries = zero.defineQueries({ all: zero.defineQuery(() => zql.issue) })

export const mutators = zero.defineMutators({
  raise: zero.defineMutator(async ({ tx, args: id }) => {
    const { priority } = await tx.run(zql.issue.where('id', id).one())
    await tx.mutate.issue.update({ id, priority: priority + 1 })
  }),
})
