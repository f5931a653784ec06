import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { createStateSchema } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { errorsOf, faults, isCatchUp, plainRows, until } from '../support'
import { JSON_TYPE, keysOf, note, setUp, shows } from './harness'

const EVENTS = [
  note('1', 'Zoë – “café”'),
  note('2', '日本語 עברית हिन्दी 👩‍👩‍👧'),
  note('ключ', 'e\u0301\u00a0\u2028\ufeff'),
]
const CLEAN = JSON.stringify(EVENTS)
const PRETTY = JSON.stringify(EVENTS, null, 2)
const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`

async function openOn(body, headers) {
  const { open, proxy } = await setUp()
  const all = { ...JSON_TYPE, 'stream-next-offset': '1', 'stream-up-to-date': 'true', ...headers }
  proxy.rule(isCatchUp, faults.rechunk(7))
  proxy.rule(isCatchUp, faults.respond(200, { headers: all, body }))
  const db = open({ live: false })
  db.subscribeStatus(() => {})
  await until(() => db.status.ready || db.status.error)
  return db
}

describe('gives the same rows as a clean body', () => {
  test.each([
    ['a clean body', CLEAN],
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['a charset', CLEAN, { 'content-type': 'Application/JSON; charset="UTF-8"' }],
    ['a +json type', CLEAN, { 'content-type': 'application/vnd.notes+json' }],
    ['pretty-printing', PRETTY],
    ['CRLF, tabs and blank lines around it', `\r\n${PRETTY.replaceAll('\n', '\r\n\t')}\r\n\r\n`],
    ['\\u escapes', CLEAN.replace(/[^ -~]/g, escaped)],
    ['gzip', gzipSync(CLEAN), { 'content-encoding': 'gzip' }],
  ])('%s', async (_name, body, headers) => {
    const db = await openOn(body, headers)
    expect(errorsOf(db)).toEqual([])
    expect(plainRows(db.collections.notes)).toEqual(EVENTS.map(({ value }) => value))
  })
})

describe('is refused with its cause, and never misread', () => {
  test.each([
    ['UTF-16 with a mark', Buffer.from(`\ufeff${CLEAN}`, 'utf16le'), /UTF-8/],
    ['UTF-16 with no mark', Buffer.from(JSON.stringify([note('a')]), 'utf16le'), /UTF-8/],
    ['a legacy code page', Buffer.from(JSON.stringify([note('a', 'Zoë')]), 'latin1'), /UTF-8/],
    ['a trailing comma', CLEAN.replace(/]$/, ',]'), /JSON/],
    ['a Markdown fence', `\`\`\`json\n${CLEAN}\n\`\`\``, /JSON/],
    ['NaN for a value', CLEAN.replace('"text"', '"cost":NaN,"text"'), /JSON/],
    ['a comment', `// notes\n${CLEAN}`, /JSON/],
    ['one message a line', EVENTS.map((event) => JSON.stringify(event)).join('\n'), /JSON array/],
  ])('%s', async (_name, body, message) => {
    const db = await openOn(body)
    expect(db.status.error).toMatchObject({ code: 'bad-response', message: expect.stringMatching(message) })
    expect([keysOf(db), db.offset]).toEqual([[], '-1'])
  })
})

test.each(['replace', 'merge'])(
  'no key, type or field reaches Object.prototype, with updates: %s',
  async (updates) => {
    const names = ['__proto__', 'constructor', 'hasOwnProperty', 'toString']
    const before = Object.getOwnPropertyDescriptors(Object.prototype)
    const value = JSON.parse('{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":1}}}')
    const events = (operation) =>
      ['note', ...names].flatMap((type) => names.map((key) => ({ type, key, value, headers: { operation } })))
    const { openLive, open, stream } = await setUp(events('insert'))
    const state = createStateSchema({ notes: { type: 'note', primaryKey: 'id', updates } })
    const options = { state, storage: memoryStorage(`prototype-${updates}`) }
    const db = await openLive(options)
    await stream.append(events('update'), note('z'))
    await shows(db, [...names, 'z'])
    await db.write((tx) => tx.notes.update('__proto__', (draft) => void (draft.text = 'changed'))).confirmed
    await db.close()

    const reloaded = open(options)
    await reloaded.preload()
    expect(keysOf(reloaded)).toEqual([...names, 'z'])
    expect(reloaded.collections.notes.get('__proto__').text).toBe('changed')
    for (const row of [...db.collections.notes.values(), ...reloaded.collections.notes.values()]) {
      expect(row.polluted).toBeUndefined()
    }
    expect(Object.getOwnPropertyDescriptors(Object.prototype)).toEqual(before)
  },
)
