// A Bloom filter of a run's keys, which spares a page read for nearly every key that the run lacks. It is kept as
// text with six bits to a character, and tested in that form.
import { fnv1a } from '../support/fnv1a'

const CHARACTERS_A_KEY = 3
const PROBES = 8
const ZERO = 48

/** The hash for a key's next probe. */
const remix = (hash: number): number => (Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d) + 0x297a2d39) | 0
const cellOf = (hash: number, cells: number): number => (hash >>> 3) % cells
const bitOf = (hash: number): number => 1 << ((hash >>> 16) % 6)

export function mayHold(filter: string, hash: number): boolean {
  for (let probe = 0; probe < PROBES; probe++) {
    hash = remix(hash)
    if (!((filter.charCodeAt(cellOf(hash, filter.length)) - ZERO) & bitOf(hash))) return false
  }
  return true
}

export class KeyFilterBuilder {
  readonly #cells: Uint8Array

  constructor(mostKeys: number) {
    this.#cells = new Uint8Array(mostKeys * CHARACTERS_A_KEY + 1)
  }

  add(key: string): void {
    const cells = this.#cells
    for (let probe = 0, hash = fnv1a(key); probe < PROBES; probe++) {
      hash = remix(hash)
      const cell = cellOf(hash, cells.length)
      cells[cell] = (cells[cell] as number) | bitOf(hash)
    }
  }

  finish(): string {
    return new TextDecoder().decode(this.#cells.map((cell) => cell + ZERO))
  }
}
