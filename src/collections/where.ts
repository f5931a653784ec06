import type { IR } from '@tanstack/db'

export type Where = IR.BasicExpression | undefined

/** The conditions of `where` that must all hold. */
export const conjuncts = (where: Where): IR.Func[] =>
  where?.type !== 'func' ? [] : where.name === 'and' ? where.args.flatMap(conjuncts) : [where]
