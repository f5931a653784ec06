import type { StandardSchemaV1 } from '@standard-schema/spec'
import { requireOption, StreamDBError } from '../support/errors'
import { schemaOf } from './definition'
import type { Model, StateOptions } from './definition'
import { Draft, requireSynchronous } from './draft'
import type { RowEdit, RowSource } from './draft'
import { Draws, varies } from './draws'
import type { Drawn } from './draws'
import { isObject, jsonEqual, toJson, valueAt } from './json'
import type { Fields, Path } from './json'
import { pathOf, runSchema, validate } from './rows'
import type { Checked, Subject } from './rows'
import { transactionOf } from './transaction'
import type { WriteTransaction } from './transaction'
import { corrected } from './unknown-changes'
import { unknownFields } from './unknown-fields'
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
  /** `false`: a call is no undo step, and a handler will not take it back. Default `true`, unless it is `privileged`. */
  undo?: boolean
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
    for (const option of ['privileged', 'undo'] as const) {
      const isFlag = typeof (mutator[option] ?? false) === 'boolean'
      requireOption(isFlag, `${option} must be true or false in the mutator ${name}.`)
    }
  }
}

/** Whether the user who calls it may take the call back. */
export const isUndoable = (mutator: Mutator | undefined): boolean =>
  !!mutator && (mutator.undo ?? !mutator.privileged)

/** A mutator's name, and its arguments in their JSON form. */
export interface Call {
  name: string
  args?: unknown
  /** What the collections' schemas drew in its earlier runs. */
  drawn?: Drawn
}

function findMutator(mutators: Mutators, name: string): Mutator {
  const mutator = Object.hasOwn(mutators, name) && mutators[name]
  if (!mutator) throw new StreamDBError('invalid-write', `There is no mutator named ${name}.`)
  return mutator
}

/** Arguments may be of any type, so they are checked as the one field of a row. */
function argsAsRow(name: string, { args: schema }: Mutator): Subject {
  const validateRow = (row: unknown): Checked => {
    const result = validate(schema, (row as Fields).args)
    if (!result.issues) return { value: { args: result.value } }
    return {
      issues: result.issues.map((issue) => ({ message: issue.message, path: ['args', ...pathOf(issue)] })),
    }
  }
  return { name, schema: schemaOf(validateRow) }
}

/** The paths, from `args` on, of the arguments that a call has and its mutator does not know. */
export function unknownArgs(mutators: Mutators, { name, args }: Call): Path[] {
  const mutator = Object.hasOwn(mutators, name) ? mutators[name] : undefined
  if (!mutator?.args || typeof args !== 'object') return []
  const parse = (row: Fields): Checked => runSchema(argsAsRow(name, mutator), row)
  const parsed = parse({ args })
  return parsed.issues ? [] : unknownFields(parse, { args }, parsed.value)
}

/**
 * Whether a transform draws a value, as `(args) => ({ ...args, id: uuid() })` does. No later run could repeat that: unlike
 * a default it is no input, so a server that took it from the call would let any caller get past the schema.
 */
function drawsInTransform(mutator: Mutator, args: unknown): boolean {
  const draw = (): string => JSON.stringify(valueAt(validate(mutator.args, args), ['value']) ?? null)
  try {
    return !jsonEqual(JSON.parse(draw()), args ?? null) && varies(draw)
  } catch {
    // An output with a cycle or a bigint has no text to compare.
    return false
  }
}

/** A call as it is stored: checked, and with its defaults, so that a random one is the same in every run. */
export function prepareCall(mutators: Mutators, name: string, given: unknown): Call {
  const mutator = findMutator(mutators, name)
  const subject = argsAsRow(name, mutator)
  const row = given === undefined ? {} : { args: toJson(given, [name, 'args']) }
  const filled = withDefaults(subject, row, requireValid(subject, runSchema(subject, row), { args: given }))
  if (drawsInTransform(mutator, filled.args)) {
    const message = `A transform of ${name}.args draws a value, or hides a default that does. Pass it in the call.`
    throw new StreamDBError('invalid-write', message)
  }
  const unknown = unknownArgs(mutators, { name, args: filled.args })
  return {
    name,
    args: corrected(
      filled,
      unknown.map((path) => [path, undefined]),
    ).args,
  }
}

/**
 * Runs a call on the rows of `source`, and returns the rows that it changed. It throws whatever the mutator does.
 * `keep` is given the call's draws if the run has added to them, also if it then throws.
 */
export function runMutator(
  mutators: Mutators,
  models: readonly Model[],
  { name, args, drawn }: Call,
  context: unknown,
  source: RowSource,
  keep?: (drawn: Drawn) => void,
): RowEdit[] {
  const mutator = findMutator(mutators, name)
  const fill = (draft: Draft): void => {
    const parsed = requireValid({ name: `${name}.args` }, validate(mutator.args, args), undefined)
    requireSynchronous(mutator.run(transactionOf(draft, models), parsed, context))
  }
  let draws = new Draws(drawn)
  try {
    const edits = Draft.run(source, fill, draws)
    return draws.misplaced.size ? Draft.run(source, fill, (draws = new Draws(drawn, draws.misplaced))) : edits
  } finally {
    if (draws.drawn && draws.drawn !== drawn) keep?.(draws.drawn)
  }
}
