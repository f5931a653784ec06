import type { Entry } from '../protocol/delta'
import { kindOf } from '../protocol/json'
import { valuesLength } from './index-keys'
import type { Index, Sample } from './index-keys'

/** A field with at most this many values, such as an enum, has a sample of each. */
const FEW_VALUES = 32
/** What schemas tend to change in a text: emptiness, case, spaces at its ends, and letters outside ASCII. */
const TEXT_TRAITS = [/^$/, /[A-Z]/, /[a-z]/, /^\s|\s$/, /[^\0-~]/]

function formOf(value: unknown): string | number {
  if (typeof value === 'number') return `${Math.sign(value)} ${Number.isInteger(value)}`
  if (typeof value !== 'string') return kindOf(value)
  return TEXT_TRAITS.reduce((bits, trait) => 2 * bits + Number(trait.test(value)), 0)
}

/** The rows that stand for one indexed field: one of each form, its least and greatest, and one of each of few values. */
class FieldSamples {
  kinds = ''
  readonly #byForm = new Map<string | number, Sample>()
  #byValue: Map<string, Sample> | undefined = new Map()
  #least: [value: string, Sample] | undefined
  #greatest: [value: string, Sample] | undefined

  get samples(): Sample[] {
    const ends = [this.#least, this.#greatest].flatMap((end) => (end ? [end[1]] : []))
    return [...this.#byForm.values(), ...(this.#byValue?.values() ?? []), ...ends]
  }

  addKinds(kinds: string): void {
    for (const kind of kinds) if (!this.kinds.includes(kind)) this.kinds += kind
  }

  add(encoded: string, onWire: unknown, sample: Sample): void {
    if (this.#byValue?.has(encoded) && onWire !== undefined) return
    const form = formOf(onWire)
    this.addKinds(encoded.charAt(0))
    if (!this.#byForm.has(form)) this.#byForm.set(form, sample)
    if (!this.#least || encoded < this.#least[0]) this.#least = [encoded, sample]
    if (!this.#greatest || encoded > this.#greatest[0]) this.#greatest = [encoded, sample]
    if (onWire !== undefined && (this.#byValue?.set(encoded, sample).size ?? 0) > FEW_VALUES)
      this.#byValue = undefined
  }
}

/** With `migrate`, at most this many more rows are samples, since a start reads them all. */
const MOST_SOURCE_SAMPLES = 100

/**
 * `migrate` may work an indexed field out from any other. So these rows stand for all fields as the stream has them: one
 * for each set of field names, for each form of a field, and for each value of a field that has few.
 */
class SourceSamples {
  readonly #byTrait = new Map<string, Map<unknown, Sample> | undefined>()

  /** Traits with few values come first, so a cut drops those least like an enum. */
  get samples(): Sample[] {
    const traits = [...this.#byTrait.values()]
      .flatMap((values) => values ?? [])
      .sort((a, b) => a.size - b.size)
    return [...new Set(traits.flatMap((values) => [...values.values()]))].slice(0, MOST_SOURCE_SAMPLES)
  }

  add(sample: Sample): void {
    const fields = Object.entries(sample[1].value ?? {})
    this.#note('names', fields.map(([name]) => name).join(), sample)
    for (const [name, value] of fields) {
      this.#note(`form ${name}`, formOf(value), sample)
      if (typeof value !== 'object') this.#note(`value ${name}`, value, sample)
    }
  }

  #note(trait: string, value: unknown, sample: Sample): void {
    if (!this.#byTrait.has(trait)) this.#byTrait.set(trait, new Map())
    const values = this.#byTrait.get(trait)
    if (values && !values.has(value) && values.set(value, sample).size > FEW_VALUES)
      this.#byTrait.set(trait, undefined)
  }
}

/** Collects what a reader must know of an index besides its keys: each field's kinds of value, and the samples. */
export class IndexFacts {
  readonly #names: readonly string[]
  readonly #fields: FieldSamples[]
  readonly #sources: SourceSamples | undefined

  constructor({ fields, needsAudit }: Index) {
    this.#sources = needsAudit ? new SourceSamples() : undefined
    this.#names = fields
    this.#fields = fields.map(() => new FieldSamples())
  }

  get kinds(): string[] {
    return this.#fields.map(({ kinds }) => kinds)
  }

  get samples(): Sample[] {
    const samples = new Set([...this.#fields, this.#sources].flatMap((part) => part?.samples ?? []))
    return [...samples].map(([indexKey, { key, seq, firstSeq, value }]) => [
      indexKey,
      { key, seq, firstSeq, value },
    ])
  }

  addKinds(field: number, kinds: string): void {
    this.#fields[field]?.addKinds(kinds)
  }

  add(indexKey: string, entry: Omit<Entry, 'row'>): void {
    const sample: Sample = [indexKey, entry]
    this.#sources?.add(sample)
    let rest = indexKey
    for (const [at, field] of this.#fields.entries()) {
      const length = valuesLength(rest, 1)
      field.add(rest.slice(0, length), entry.value?.[this.#names[at] as string], sample)
      rest = rest.slice(length)
    }
  }
}
