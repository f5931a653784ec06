import { and, count, eq, gt, gte, inArray, like, not, or, toArray } from '@tanstack/db'

const lexical = { stringSort: 'lexical' }
const byRank = ({ task }) => task.rank
const from = (q, { tasks }) => q.from({ task: tasks })
const withOwner = (q, c, kind) =>
  from(q, c).join({ owner: c.owners }, ({ task, owner }) => eq(task.owner, owner.id), kind)
const names = ({ task, owner }) => ({ id: task.id, rank: task.rank, owner: owner?.name })

/** Queries over `tasks` and `owners` whose order is total, so that they have one right answer. */
export const orderedQueries = {
  number: (q, c) => from(q, c).orderBy(byRank),
  descending: (q, c) => from(q, c).orderBy(byRank, 'desc'),
  filtered: (q, c) =>
    from(q, c)
      .where(({ task }) => eq(task.done, false))
      .orderBy(byRank, 'desc'),
  twoTerms: (q, c) =>
    from(q, c)
      .orderBy(({ task }) => task.done)
      .orderBy(({ task }) => task.title, 'desc'),
  nullsFirst: (q, c) => from(q, c).orderBy(({ task }) => task.size),
  nullsLast: (q, c) => from(q, c).orderBy(({ task }) => task.size, { direction: 'desc', nulls: 'last' }),
  date: (q, c) =>
    from(q, c)
      .where(({ task }) => gte(task.due, new Date(2)))
      .orderBy(({ task }) => task.due),
  locale: (q, c) => from(q, c).orderBy(({ task }) => task.title),
  lexical: (q, c) => from(q, c).orderBy(({ task }) => task.title, lexical),
  seq: (q, c) => from(q, c).orderBy(({ task }) => task._seq, 'desc'),
  firstSeq: (q, c) => from(q, c).orderBy(({ task }) => task._firstSeq),
  key: (q, c) => from(q, c).orderBy(({ task }) => task.$key, lexical),
  settled: (q, c) =>
    from(q, c)
      .where(({ task }) => not(task.$hasPendingWrites))
      .orderBy(byRank),
  functionFilter: (q, c) =>
    from(q, c)
      .fn.where(({ task }) => task.rank % 2 === 0)
      .orderBy(byRank),
  computedOrder: (q, c) =>
    q
      .from({ task: from(q, c).select(({ task }) => ({ id: task.id, rank: not(task.done) })) })
      .orderBy(byRank),
  leftJoin: (q, c) => withOwner(q, c, 'left').select(names).orderBy(byRank),
  innerJoin: (q, c) => withOwner(q, c, 'inner').select(names).orderBy(byRank),
  joinedFilter: (q, c) =>
    withOwner(q, c, 'left')
      .where(({ owner }) => eq(owner.name, 'a'))
      .select(names)
      .orderBy(byRank),
  children: (q, c) =>
    q
      .from({ owner: c.owners })
      .orderBy(({ owner }) => owner._firstSeq)
      .select(({ owner }) => ({
        id: owner.id,
        tasks: toArray(
          from(q, c)
            .where(({ task }) => eq(task.owner, owner.id))
            .orderBy(byRank)
            .limit(2)
            .select(({ task }) => task.id),
        ),
      })),
}

const where = (condition) => (q, c) => from(q, c).where(({ task }) => condition(task))

export const unorderedQueries = {
  all: from,
  range: where((task) => and(gt(task.rank, 3), not(task.done))),
  either: where((task) => or(like(task.title, 'a%'), eq(task.size, 1))),
  oneKey: where((task) => eq(task.id, 't1')),
  someKeys: where((task) => inArray(task.$key, ['t2', 't3'])),
  someDates: where((task) => inArray(task.due, [new Date(1), new Date(4)])),
  pending: where((task) => eq(task.$hasPendingWrites, true)),
  grouped: (q, c) =>
    from(q, c)
      .groupBy(({ task }) => task.done)
      .select(({ task }) => ({ id: task.done, tasks: count(task.id) })),
  byForeignKey: (q, c) =>
    q
      .from({ owner: c.owners })
      .where(({ owner }) => eq(owner.name, 'a'))
      .leftJoin({ task: c.tasks }, ({ task, owner }) => eq(task.owner, owner.id))
      .select(({ task, owner }) => ({ id: task?.id, owner: owner.id })),
}
