// Random rules, memberships, moves, disconnections, restarts and deploys, against an oracle that shares no code with the
// handler. Every key and every version of a row's text is a token of its own, so a leak shows in the bytes.
import { createStateSchema } from 'streamdb/schema'
import { memoryStorage } from 'streamdb/testing'
import { expect } from 'vitest'
import { z } from 'zod'
import { plainRows } from '../../support'
import { onLog } from '../support/logs'
import { clientOf } from '../support/world'

const NAMES = ['members', 'issues', 'comments', 'likes', 'secrets']
const USERS = ['ann', 'bob', 'cat']
const PROJECTS = ['p', 'q', 'r']
const TOKEN = /<\d+>/g
const PARENTS = { comments: 'issues', likes: 'comments' }

const schema = z.looseObject({ id: z.string(), text: z.string() })
const state: any = createStateSchema(
  Object.fromEntries(NAMES.map((type) => [type, { schema, type, primaryKey: 'id' }])),
)

const CHOICES = {
  members: [(row) => row.project, (row) => row.user, (row) => [row.project, row.user]],
  issues: [
    (row) => row.project,
    (row) => (row.flag ? row.user : row.project),
    (row) => [row.project, row.user],
    (row) => (row.flag ? [] : ['everyone', row.project]),
    (row) => (row.flag ? row.no.such.field : row.project),
  ],
  comments: [{ parent: 'issues', field: 'parent' }, { parent: 'issues', field: 'parent' }, (row) => row.user],
  likes: [{ parent: 'comments', field: 'parent' }, undefined],
}

/** Each is written over `find` and `get`, which the oracle and the handler both supply. */
const USER_RULES = [
  (tx, user) => [user, ...tx.members.find({ user }).map(({ project }) => project)],
  (tx, user) => ['everyone', ...tx.members.find({ user, flag: false }).map(({ project }) => project)],
  (tx, user) => tx.members.find({}).flatMap((row) => (row.user === user || row.flag ? row.project : [])),
  (tx, user) => [
    user,
    ...tx.comments.find({ user }).flatMap(({ parent }) => tx.issues.get(parent)?.project ?? []),
  ],
]

function visibleTo(user, rules, tables) {
  const tx = Object.fromEntries(
    NAMES.map((name) => [
      name,
      {
        get: (id) => tables[name].find((row) => row.id === id),
        find: (where) =>
          tables[name].filter((row) => Object.keys(where).every((field) => row[field] === where[field])),
      },
    ]),
  )
  const held = rules.user(tx, user)
  function sees(name, row) {
    const rule = rules.rows[name]
    if (!row || !rule) return false
    if (rule.parent) return sees(rule.parent, tx[rule.parent].get(row.parent))
    try {
      return [rule(row)].flat().some((scope) => held.includes(scope))
    } catch {
      return false
    }
  }
  return NAMES.flatMap((name) => tables[name].filter((row) => sees(name, row)))
}

/** The order in which they were made, which is also that of the oracle's rows. */
const inOrder = (rows) => rows.toSorted((a, b) => a._firstSeq - b._firstSeq)

export async function runSeed(kind, seed, steps = 60) {
  let randomState = seed
  const random = () => (randomState = (Math.imul(randomState, 1664525) + 1013904223) >>> 0) / 2 ** 32
  const pick = (list) => list[Math.floor(random() * list.length)]
  let count = 0
  const token = () => `<${++count}>`
  const drawRules = () => ({
    user: pick(USER_RULES),
    rows: Object.fromEntries(Object.entries(CHOICES).map(([name, choices]) => [name, pick(choices)])),
  })
  for (let n = 0; n < 5; n++) random()

  const log = await onLog(kind)
  let rules = drawRules()
  const start = (more = {}) => {
    const { user, rows } = rules
    const access = { user: (tx, reader) => user(tx, reader.user), rows }
    return log.instance({ state, mutators: {}, allow: () => true, access, limits: { liveMs: 150 }, ...more })
      .handle
  }
  const instances = [start(), start()]
  const backEnd = start({ access: undefined })
  const restart = (n) => void instances.splice(n, 1, start())[0].close()

  let tables: any = Object.fromEntries(NAMES.map((name) => [name, []]))
  const devices = USERS.map((user) => {
    const device = {
      user,
      isOnline: true,
      sent: '',
      mayKnow: new Set<string>(),
      storage: memoryStorage(),
      db: undefined as any,
    }
    const cuts = new Set<AbortController>()
    async function send(url, init) {
      if (!device.isOnline) throw new TypeError('offline')
      const cut = new AbortController()
      cuts.add(cut)
      const signal = AbortSignal.any([cut.signal, init.signal])
      const response = await instances[count % 2](new Request(url, { ...init, signal }))
      const decoder = new TextDecoder()
      const record = new TransformStream({
        transform(chunk, next) {
          device.sent += decoder.decode(chunk, { stream: true })
          next.enqueue(chunk)
        },
      })
      return new Response(response.body?.pipeThrough(record), response)
    }
    const open = () => {
      const options = {
        state,
        mutators: undefined,
        user,
        storage: device.storage,
        live: pick([true, 'long-poll']),
      }
      device.db = clientOf('http://app.test/sync', user, options, send)
      device.db.preload().catch(() => {})
    }
    return Object.assign(device, { open, cut: () => cuts.forEach((cut) => cut.abort()) })
  })

  async function look() {
    const { events } = await backEnd.snapshot(log.stream)
    tables = Object.fromEntries(
      NAMES.map((name) => [name, events.filter(({ type }) => type === name).map(({ value }) => value)]),
    )
    for (const { user, mayKnow } of devices)
      for (const found of JSON.stringify(visibleTo(user, rules, tables)).match(TOKEN) ?? [])
        mayKnow.add(found)
  }

  /** One to three changes to the rows in `known`. A deleted key may come back. */
  const deleted: [string, string][] = []
  function drawRecipe(known) {
    const changes = Array.from({ length: pick([1, 1, 2, 3]) }, () => {
      const name = pick([...NAMES, 'members', 'issues', 'issues', 'comments'])
      const fields = {
        text: token(),
        project: pick(PROJECTS),
        user: pick(USERS),
        flag: random() < 0.25,
        parent: pick(known[PARENTS[name]] ?? [])?.id ?? 'none',
      }
      const old = random() < 0.6 && pick(known[name])
      if (!old) {
        const id =
          (known === tables && random() < 0.3 && pick(deleted.filter(([of]) => of === name))?.[1]) || token()
        return (tx) => tx[name].upsert({ id, ...fields })
      }
      const field = pick([...Object.keys(fields), 'delete'])
      if (field === 'delete') deleted.push([name, old.id])
      return (tx) => {
        if (!tx[name].get(old.id)) return
        if (field === 'delete') return tx[name].delete(old.id)
        tx[name].update(
          old.id,
          (row) => void Object.assign(row, { text: fields.text, [field]: fields[field] }),
        )
      }
    })
    return (tx) => changes.forEach((apply) => apply(tx))
  }

  const rowsOf = (db) =>
    Object.fromEntries(NAMES.map((name) => [name, plainRows(inOrder(db.collections[name].toArray))]))
  async function settle({ db, user }) {
    const expected = visibleTo(user, rules, tables)
    await expect.poll(() => Object.values(rowsOf(db)).flat(), { message: user }).toEqual(expected)
  }

  for (const device of devices) device.open()
  for (let step = 0; step < steps; step++) {
    const [device, chance] = [pick(devices), random()]
    if (chance < 0.6) await pick(instances).write(log.stream, drawRecipe(tables))
    else if (chance < 0.72 && device.isOnline) {
      await settle(device)
      await device.db.preload()
      const others = devices.filter((other) => other !== device)
      const write = device.db.write(drawRecipe(rowsOf(device.db)))
      await write.confirmed.catch(() => device.db.outbox.utils.discard(write.id))
      await look()
      await Promise.all(others.filter(({ isOnline }) => isOnline).map(settle))
      for (const { sent } of others) expect(sent).not.toContain(write.id)
    } else if (chance < 0.86) {
      device.isOnline = !device.isOnline
      device.cut()
    } else if (chance < 0.92) await device.db.close().then(device.open)
    else if (chance < 0.97) restart(pick([0, 1]))
    else {
      rules = drawRules()
      restart(0)
      restart(1)
    }
    await look()
  }

  for (const device of devices) device.isOnline = true
  for (const device of devices) {
    await settle(device)
    expect((device.sent.match(TOKEN) ?? []).filter((found) => !device.mayKnow.has(found))).toEqual([])
    await device.db.close()
    device.isOnline = false
    device.open()
    await settle(device)
  }
  return devices.reduce((sum, { sent }) => sum + (sent.match(TOKEN)?.length ?? 0), 0)
}
