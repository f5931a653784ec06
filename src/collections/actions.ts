import { createOptimisticAction } from '@tanstack/db'
import type { MutationFnParams, Transaction } from '@tanstack/db'

// `@durable-streams/state` leaves an action's parameter untyped, and its users' code relies on that.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Untyped = any

/** An action in TanStack's own manner. It bypasses the outbox, so it is neither stored nor retried. */
export interface ActionDefinition<Params = Untyped, Context = MutationFnParams> {
  onMutate: (params: Params) => void
  mutationFn: (params: Params, context: Context) => Promise<unknown>
}

export type ActionDefinitions = Record<string, ActionDefinition<Untyped, Untyped>>

/** The callable form of each action. */
export type ActionMap<Actions extends ActionDefinitions> = {
  [Name in keyof Actions]: (
    ...params: Parameters<Actions[Name]['onMutate']> extends []
      ? [params?: unknown]
      : Parameters<Actions[Name]['onMutate']>
  ) => Transaction
}

export function createActions(definitions: ActionDefinitions): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(definitions).map(([name, { onMutate, mutationFn }]) => [
      name,
      createOptimisticAction({ onMutate, mutationFn }),
    ]),
  )
}
