import { readdirSync, readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { runSimulation, search } from './cli.mjs'
import { PLANTED_BUGS } from './planted-bugs.mjs'
import { OPEN_FAULTS, STORAGE_FAULTS } from './world/disk.mjs'
import { NETWORK_FAULTS } from './world/network-faults.mjs'

const PATIENT = { timeout: 600_000 }
const OTHER_FAULTS = [
  ...['crash', 'reload', 'freeze', 'sleep', 'blocked-tab', 'slow-tab', 'power-cut', 'clock-jump'],
  ...['lost-message', 'second-leader', 'offline-request', 'broken-connection'],
  ...['expired-token', 'expired-history', 'forgotten-producer'],
  ...['quota-exceeded', 'cleared-store', 'lost-store-connection', 'damaged-record'],
  ...['closed-stream', 'deleted-stream', 'killed-handler', 'compacted-log', 'pruned-log'],
]

test('the invariants hold on the fixed seeds, under every kind of fault', PATIENT, async () => {
  const { failure, faults, seen } = await search('--from', 0, '--runs', 150)
  expect(failure).toBeUndefined()
  const everyFault = [...NETWORK_FAULTS, ...STORAGE_FAULTS, ...OPEN_FAULTS, ...OTHER_FAULTS]
  expect(Object.keys(faults).sort()).toEqual(everyFault.sort())
  for (const what of [
    'writes landed',
    'seconds with two leaders',
    'rebuilds stored',
    'checkpoints over a log',
    'writes applied by a handler',
    'debounced calls joined',
    'undos',
  ]) {
    expect(seen[what], what).toBeGreaterThan(100)
  }
})

test('they hold where rebuilds race', PATIENT, async () => {
  const { failure, seen } = await search('--rebuilds', '--from', 0, '--runs', 100)
  expect(failure).toBeUndefined()
  expect(seen['rebuilds stored']).toBeGreaterThan(100)
})

test(
  'they hold where edits race, discards meet power cuts, and the store loses its rows',
  PATIENT,
  async () => {
    const races = await search('--races', '--from', 0, '--runs', 40)
    expect(races.failure).toBeUndefined()
    expect(races.seen.restatements).toBeGreaterThan(5)
    for (const focus of ['--discards', '--evictions'])
      expect((await search(focus, '--from', 0, '--runs', 40)).failure).toBeUndefined()
  },
)

test('no debounced call is lost or repeated where commits go unanswered', PATIENT, async () => {
  const { failure, seen } = await search('--typing', '--from', 0, '--runs', 80)
  expect(failure).toBeUndefined()
  expect(seen['debounced writes split']).toBeGreaterThan(50)
})

test('they hold where two releases of an app send each other’s writes', PATIENT, async () => {
  const { failure, seen } = await search('--releases', '--from', 0, '--runs', 30)
  expect(failure).toBeUndefined()
  expect(seen['writes landed']).toBeGreaterThan(500)
})

test('they hold where handlers share a log that is compacted and pruned', PATIENT, async () => {
  const onTables = ['--set', 'server=2', '--set', 'tables=true']
  const { failure, faults, seen } = await search(...onTables, '--from', 0, '--runs', 40)
  expect(failure).toBeUndefined()
  expect(Object.keys(faults)).toEqual(expect.arrayContaining(['compacted-log', 'pruned-log']))
  expect(seen['writes applied by a handler']).toBeGreaterThan(100)
})

test('a seed replays exactly', PATIENT, async () => {
  const first = await runSimulation('--seed', 7)
  expect(first.stdout).toMatch(/FAULT[^]*lands as append/)
  expect(await runSimulation('--seed', 7)).toEqual(first)
})

test('a failure prints its seed, and shrinks to a few steps', PATIENT, async () => {
  const { exitCode, stdout } = await runSimulation('--from', 0, '--runs', 50, '--plant', 'offset-before-rows')
  expect(exitCode).toBe(1)
  expect(stdout).toMatch(/npm run simulate -- --seed \d+/)
  expect(JSON.parse(/^\{"seed".*/m.exec(stdout)[0]).steps.length).toBeLessThanOrEqual(4)
})

test('the oracle imports nothing of the library', () => {
  const folder = new URL('oracle/', import.meta.url)
  const text = readdirSync(folder).map((name) => readFileSync(new URL(name, folder), 'utf8'))
  const imports = text.join('').match(/(?<= from ')[^']+/g)
  expect(new Set(imports.filter((path) => !path.startsWith('./')))).toEqual(
    new Set(['../world/model-server.mjs', '../world/network-faults.mjs']),
  )
})

describe('a planted bug is caught', () => {
  for (const [name, { summary, caughtBy, search: narrowed = [] }] of Object.entries(PLANTED_BUGS)) {
    test(summary, PATIENT, async () => {
      const { failure } = await search('--from', 0, '--runs', 1000, '--plant', name, ...narrowed)
      expect(caughtBy).toContain(failure?.check)
    })
  }
})
