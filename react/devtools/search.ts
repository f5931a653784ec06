import { useEffect, useRef, useState } from 'react'
import { fieldsOf, toText } from './format'
import type { Row } from './inspected'

const SLICE_MS = 12

/** A row is replaced when it changes, so its text holds for as long as it does. */
const texts = new WeakMap<Row, string>()

function textOf(row: Row): string {
  let text = texts.get(row)
  if (text === undefined) {
    const values = fieldsOf(row).map(([, value]) => toText(value))
    texts.set(row, (text = values.join('\n').toLowerCase()))
  }
  return text
}

/** Searches in slices, so that typing stays smooth. Returns the way to stop. */
function search(rows: Row[], query: string, done: (matches: Row[]) => void): () => void {
  const words = query.toLowerCase().split(/\s+/)
  const matches: Row[] = []
  let index = 0
  function slice(): void {
    const deadline = performance.now() + SLICE_MS
    for (let row; (row = rows[index++]);) {
      const text = textOf(row)
      if (words.every((word) => text.includes(word))) matches.push(row)
      if (index % 256 === 0 && performance.now() > deadline) return void (timer = setTimeout(slice))
    }
    done(matches)
  }
  let timer = setTimeout(slice)
  return () => clearTimeout(timer)
}

interface Found {
  collection: string
  rows: Row[]
  query: string
  matches: Row[]
}

/** The rows whose values hold every word of the query. While `searching`, they are the last that were found. */
export function useSearch(
  collection: string,
  rows: Row[],
  query: string,
): { matches: Row[]; searching: boolean } {
  const [last, setLast] = useState<Found>()
  const found = last?.collection === collection ? last : undefined
  const latest = useRef(rows)
  useEffect(() => void (latest.current = rows))

  // Rows that change do not restart a search, or on a busy stream none would finish.
  const isDue = !!query && (found?.rows !== rows || found.query !== query)
  useEffect(() => {
    if (!isDue) return
    const searched = latest.current
    return search(searched, query, (matches) => setLast({ collection, rows: searched, query, matches }))
  }, [isDue, collection, query, found])

  if (!query) return { matches: rows, searching: false }
  return { matches: found?.matches ?? rows, searching: found?.query !== query }
}
