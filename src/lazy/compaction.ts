// How runs come about: from rows in memory, and by merging older runs. Neither holds more than `RUN_ROWS` at once.
import type { Entry } from '../protocol/delta'
import { bytesOf } from '../storage/runs'
import type { Run } from '../protocol/run-set'
import { IndexFacts } from './index-facts'
import type { Index } from './index-keys'
import { byKey, EVERYTHING, indexPages, mergeLists } from './lists'
import type { Item, Parts } from './lists'
import { tablesOf } from './run-reader'
import type { RunReader, StoredIndex, StoredTable } from './run-reader'
import type { RunWriter } from './run-writer'

/** The most rows that are sorted in one step. */
export const RUN_ROWS = 50_000

/**
 * The newest runs that should become one. A run is merged once those after it are three times its size, so a row is
 * rewritten once each time the store grows fourfold, and there are few runs to search. The oldest is merged at half
 * its size, which bounds the room that replaced rows take.
 */
export function runsToMerge(runs: Run[]): Run[] {
  const from = runs.findIndex(({ bytes }, at) => bytesOf(runs.slice(at + 1)) >= bytes * (at ? 3 : 0.5))
  return from < 0 ? [] : runs.slice(from)
}

async function indexItems(
  writer: RunWriter,
  index: Index,
  entries: Entry[],
  facts: IndexFacts,
): Promise<Item[]> {
  const items: Item[] = []
  for (const entry of entries) {
    if (!entry.value) continue
    const key = index.keyOf(entry)
    facts.add(key, entry)
    if (items.push({ key, value: true }) % 256 === 0) await writer.pace()
  }
  return items
}

/** Sorts in slices and merges those, so that no step is long. Of items with one key, the last is kept. */
function sorted<T extends Item>(items: T[], writer: RunWriter): Parts<T> {
  async function* slice(from: number): Parts<T> {
    await writer.pace()
    const some = items.slice(from, from + 8192).sort(byKey)
    const kept = some.filter(({ key }, at) => key !== some[at + 1]?.key)
    while (kept.length) yield kept.splice(0, 1024)
  }
  return mergeLists(Array.from({ length: Math.ceil(items.length / 8192) }, (_, at) => slice(at * 8192)))
}

const directoryFacts = ({ kinds, samples }: IndexFacts): object => ({ kinds, samples })

/** Writes changed rows as a table. `replaced` are the rows that older runs have under the same keys. */
export async function writeTable(
  writer: RunWriter,
  type: string,
  entries: Entry[],
  indexes: Index[],
  replaced: Entry[],
) {
  const table = await writer.writeRows(type, entries.length, sorted(entries, writer))
  for (const index of indexes) {
    const facts = new IndexFacts(index)
    const old = await indexItems(writer, index, replaced, new IndexFacts(index))
    const hiding = old.map(({ key }): Item => ({ key, value: undefined }))
    const items = hiding.concat(await indexItems(writer, index, entries, facts))
    const list = writer.key(table.indexes.push(index.signature) - 1)
    await writer.writeList(list, indexPages(), sorted(items, writer), directoryFacts(facts))
  }
  writer.endTable(table)
}

async function* withoutHiding<T extends Item>(parts: Parts<T>): Parts<T> {
  for await (const part of parts) yield part.filter(({ value }) => value)
}

/** Makes an index from the rows. It sorts them in batches, which wait in the store to be merged. */
async function buildIndex(
  writer: RunWriter,
  reader: RunReader,
  tables: StoredTable[],
  index: Index,
  list: string,
) {
  const facts = new IndexFacts(index)
  const scratch = writer.key(`scratch-${list.split('/').at(-1)}-`)
  const batches: string[] = []
  let items: Item[] = []
  const endBatch = async (): Promise<void> => {
    const batch = scratch + batches.length
    batches.push(batch)
    await writer.writeList(batch, indexPages(), sorted(items, writer))
    items = []
  }
  for await (const entries of reader.walkRows(tables, EVERYTHING)) {
    for (const item of await indexItems(writer, index, entries, facts)) items.push(item)
    await (items.length >= RUN_ROWS ? endBatch() : writer.pace())
  }
  await endBatch()
  await writer.flush()
  const { bytes } = writer.run
  const merged = mergeLists(batches.map((batch) => reader.walk(batch, indexPages(true), EVERYTHING)))
  await writer.writeList(list, indexPages(), merged, directoryFacts(facts))
  for (const batch of batches) await writer.remove(batch)
  // The batches were about as long as the index.
  writer.run.bytes = bytes
}

function mergeFacts(index: Index, stored: StoredIndex[]): IndexFacts {
  const facts = new IndexFacts(index)
  for (const { directory } of stored) {
    directory.kinds.forEach((kinds, field) => facts.addKinds(field, kinds))
    for (const sample of directory.samples) facts.add(...sample)
  }
  return facts
}

/**
 * Writes the rows of several runs as one. If they are all the runs that there are, nothing is left to hide, and an
 * index that one of them lacks can be built. Otherwise the new run lacks that index too.
 */
export async function mergeRuns(
  writer: RunWriter,
  reader: RunReader,
  runs: Run[],
  indexesOf: (type: string) => Index[],
  areAll: boolean,
  /** The samples of a stored index may be deleted rows. */
  rebuildsIndexes = false,
): Promise<void> {
  const kept = <T extends Item>(parts: Parts<T>): Parts<T> => (areAll ? withoutHiding(parts) : parts)
  for (const type of new Set(runs.flatMap(({ tables }) => tables.map((table) => table.type)))) {
    const tables = tablesOf(runs, type)
    const mostRows = tables.reduce((sum, { rows }) => sum + rows, 0)
    const table = await writer.writeRows(type, mostRows, kept(reader.walkRows(tables, EVERYTHING)))
    for (const index of indexesOf(type)) {
      const stored = rebuildsIndexes ? undefined : await reader.indexes(tables, index)
      if (!stored && !areAll) continue
      const list = writer.key(table.indexes.push(index.signature) - 1)
      if (!stored) await buildIndex(writer, reader, tables, index, list)
      else {
        const items = kept(reader.walkIndex(stored, EVERYTHING))
        await writer.writeList(list, indexPages(), items, directoryFacts(mergeFacts(index, stored)))
      }
    }
    writer.endTable(table)
  }
}
