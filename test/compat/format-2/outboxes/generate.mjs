// Made test/fixtures/outboxes-v2.json and handler-v2.json, by running the last release that wrote format 2.
// It is kept to show how, and refuses to replace them: npx tsx test/compat/format-2/outboxes/generate.mjs
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../../../scripts/paths.mjs'
import { pendingCleanups, runCleanups } from '../../../support/cleanup.mjs'
import { startServer } from '../../../support/server.mjs'
import { format2App, SEED } from './app.mjs'
import { checkpointStorage } from './checkpoint-storage.mjs'
import { play, SCENARIOS } from './scenarios.mjs'
import { KINDS, startSite } from './site.mjs'

const app = await format2App()
const server = await startServer()
const seed = [{ headers: {}, body: JSON.stringify(SEED) }]

async function withSite(kind, appends, work, options) {
  const before = pendingCleanups()
  try {
    return await work(await startSite(server, app, kind, appends, options))
  } finally {
    await runCleanups(before)
  }
}

async function makeDevice(scenario, kind) {
  const made = await withSite(kind, seed, async (site) => {
    const { travelling } = await play(scenario, site, app)
    return { ...(await site.device.dump()), appends: site.appends(), travelling }
  })
  // The outbox as that release shows it on opening the device again.
  const outbox = await withSite(kind, [], async ({ device }) => {
    await device.restore(made)
    const { db } = await device.openTab(app, { paused: true })
    return db.outbox.toArray.map(({ id, name, args, changes, mutator, state, error }) => ({
      ...{ id, name, args, changes, mutator, state },
      error: error && { code: error.code, message: error.message },
    }))
  })
  return { ...made, outbox }
}

/** A handler's stream, and a checkpoint that has all but the last two of its commits. */
async function makeHandler() {
  const storage = checkpointStorage()
  const pushes = []
  const call = (id, key) => ({ id, name: 'count', args: { id: key } })
  const reset = (id, key) => ({
    id,
    events: [app.state.tallies.update({ value: { id: key, count: 0 }, headers: { txid: id } })],
  })
  async function push(site, producer, seq, writes) {
    const headers = { 'producer-id': producer, 'producer-epoch': '0', 'producer-seq': String(seq) }
    const request = { headers, body: JSON.stringify({ writes }) }
    const response = await site.deliver(request)
    pushes.push({ ...request, status: response.status, reply: await response.json() })
  }
  async function beforeCheckpoint(site) {
    site.locked.add('a')
    await push(site, 'phone', 0, [call('w1', 'a'), call('w2', 'b')])
    await push(site, 'laptop', 0, [call('w3', 'a'), reset('w4', 'a')])
    await site.handle.mutate(site.log.urlOf(site.stream), 'count', { id: 'c' })
    await site.handle.close()
    return site.appends()
  }
  async function afterCheckpoint(site) {
    site.locked.add('a')
    await push(site, 'phone', 1, [reset('w5', 'a'), call('w6', 'b')])
    await push(site, 'tablet', 0, [call('w7', 'a')])
    return site.appends()
  }
  const early = await withSite('server', seed, beforeCheckpoint, { storage })
  const appends = await withSite('server', early, afterCheckpoint)
  return { appends, checkpoint: await storage.dump(), pushes }
}

const freeze = (name, fixture) =>
  writeFileSync(join(root, 'test/fixtures', name), `${JSON.stringify(fixture, null, 2)}\n`, { flag: 'wx' })

try {
  const devices = []
  for (const [name, scenario] of Object.entries(SCENARIOS)) {
    for (const kind of scenario.kinds ?? KINDS) {
      console.log(`${name}, by ${kind}`)
      devices.push({ scenario: name, kind, ...(await makeDevice(scenario, kind)) })
    }
  }
  const handler = await makeHandler()
  freeze('outboxes-v2.json', {
    about: 'Devices with unfinished writes in format 2, as commit ce91964 left them. Never regenerate them.',
    devices,
  })
  freeze('handler-v2.json', {
    about: 'The stream and checkpoint of a sync handler, as commit ce91964 left them. Never regenerate them.',
    ...handler,
  })
} finally {
  await runCleanups()
}
