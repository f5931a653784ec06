import type { StandardSchemaV1 } from '@standard-schema/spec'
import { requireOption, StreamDBError } from '../support/errors'
import type { Model, StateOptions } from './definition'
import { Draft, requireSynchronous } from './draft'
import type { RowEdit, RowSource } from './draft'
import { isObject, toJson } from './json'
import { validate } from './rows'
import { transactionOf } from './transaction'
import type { WriteTransaction } from './transaction'
import { requireValid, withDefaults } from './written-rows'
import type { Untyped } from '../support/untyped'

/** A named write that runs on the device, and on the server if there is one. */
export interface Mutator<Transaction = Untyped, Args = Untyped, Schema = unknown> {
  /** Any synchronous Standard Schema. It checks the arguments in their JSON form. */
  args?: Schema & StandardSchemaV1
  /** Synchronous and pure, since it runs again when a row that it read changes. Ids and times come in through `args`. */
  run: (tx: Transaction, args: Args, context: Untyped) => void
  /**
   * The server's run sees and writes every row, whoever calls. The device has only its user's rows, so if the call
   * throws there, it shows nothing and is still sent.
   */
  privileged?: boolean
}

/** Mutators by name, as `defineMutators` returns them. */
export type Mutators = Record<string, Mutator>

type ParsedArgs<Schema> = Schema extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<Schema> : Untyped

/** What a call of this mutator takes. */
export type ArgsOf<M extends Mutator> = M extends { args: StandardSchemaV1<infer Input, unknown> }
  ? Input
  : Parameters<M['run']>[1]

type Needs<M extends Mutator> = M['run'] extends (tx: never, args: never, context: infer Context) => void
  ? (context: 0 extends 1 & Context ? unknown : Context) => void
  : never

/** The context that suits every one of these mutators. */
export type ContextOf<M extends Mutators> = { [Name in keyof M]: Needs<M[Name]> }[keyof M] extends (
  context: infer Context,
) => void
  ? Context
  : unknown

/**
 * Declares named writes that a device and a server can both run.
 * @param _state The collections, from `createStateSchema`. They give `tx` its type.
 * @example
 * const mutators = defineMutators(state, {
 *   finish: {
 *     args: z.object({ id: z.string() }),
 *     run: (tx, { id }) => tx.todos.update(id, (todo) => void (todo.done = true)),
 *   },
 * })
 */
export function defineMutators<State extends StateOptions, Schemas, Defined>(
  _state: State,
  mutators: Defined & {
    [Name in keyof Schemas]: Mutator<WriteTransaction<State>, ParsedArgs<Schemas[Name]>, Schemas[Name]>
  },
): Defined {
  checkMutators(mutators)
  return mutators
}

export function checkMutators(mutators: unknown): void {
  requireOption(isObject(mutators), 'mutators must be an object, from defineMutators.')
  for (const [name, mutator] of Object.entries(mutators as Partial<Mutators>)) {
    requireOption(typeof mutator?.run === 'function', `The mutator ${name} must have a run function.`)
    requireOption(
      !mutator.args || mutator.args['~standard'],
      `The args of ${name} must be a Standard Schema.`,
    )
    requireOption(
      typeof (mutator.privileged ?? false) === 'boolean',
      `privileged must be true or false in the mutator ${name}.`,
    )
  }
}

/** A mutator's name, and its arguments in their JSON form. */
export interface Call {
  name: string
  args?: unknown
}

function findMutator(mutators: Mutators, name: string): Mutator {
  const mutator = Object.hasOwn(mutators, name) && mutators[name]
  if (!mutator) throw new StreamDBError('invalid-write', `There is no mutator named ${name}.`)
  return mutator
}

/** A call as it is stored: checked, and with its defaults, so that a random one is the same in every run. */
export function prepareCall(mutators: Mutators, name: string, given: unknown): Call {
  const subject = { name: `${name}.args`, schema: findMutator(mutators, name).args }
  const args = given === undefined ? undefined : toJson(given, [subject.name])
  const parsed = requireValid(subject, validate(subject.schema, args), given)
  return { name, args: isObject(args) && isObject(parsed) ? withDefaults(subject, args, parsed) : args }
}

/** Runs a call on the rows of `source`, and returns the rows that it changed. It throws whatever the mutator does. */
export function runMutator(
  mutators: Mutators,
  models: readonly Model[],
  { name, args }: Call,
  context: unknown,
  source: RowSource,
): RowEdit[] {
  const mutator = findMutator(mutators, name)
  const parsed = requireValid({ name: `${name}.args` }, validate(mutator.args, args), undefined)
  return Draft.run(source, (draft) =>
    requireSynchronous(mutator.run(transactionOf(draft, models), parsed, context)),
  )
}
