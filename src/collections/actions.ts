import { createOptimisticAction } from '@tanstack/db'
import type { Transaction } from '@tanstack/db'
import type { Untyped } from '../support/untyped'

/** An action in TanStack's own manner. It bypasses the outbox, so it is neither stored nor retried. */
export interface ActionDefinition<Params = Untyped, Context = Untyped> {
  onMutate: (params: Params) => void
  mutationFn: (params: Params, context: Context) => Promise<unknown>
}

export type ActionDefinitions = Record<string, ActionDefinition>

type ParamsOf<Run> = Run extends (params: infer Params, context: never) => unknown ? Params : never

// Generic, so that a call may pass more fields than the action names, as it could with `@durable-streams/state`.
type Action<Params> = undefined extends Params
  ? <Given extends Params>(params?: Given) => Transaction
  : <Given extends Params>(params: Given) => Transaction

/** The callable form of each action. It takes what both of its functions take. */
export type ActionMap<Actions extends ActionDefinitions> = {
  [Name in keyof Actions]: Action<ParamsOf<Actions[Name]['onMutate']> & ParamsOf<Actions[Name]['mutationFn']>>
}

export function createActions(definitions: ActionDefinitions): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(definitions).map(([name, { onMutate, mutationFn }]) => [
      name,
      createOptimisticAction({ onMutate, mutationFn }),
    ]),
  )
}
