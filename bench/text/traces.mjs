// Replays a recording from josephg/editing-traces through two devices.
import { setImmediate } from 'node:timers/promises'
import * as Y from 'yjs'

const EDITS_A_TURN = 1000

/** Positions are in code points, which are code units in a text with no surrogates. */
function applyPatches(text, patches) {
  text.doc.transact(() => {
    for (const [at, deleted, inserted] of patches) {
      if (/[\ud800-\udfff]/.test(inserted)) throw new Error('This trace has characters outside the BMP.')
      text.delete(at, deleted)
      text.insert(at, inserted)
    }
  })
}

async function handOver(from, to) {
  await from.db.flush()
  await to.db.sync()
}

/** The devices take turns. */
async function replayInOrder({ txns }, devices) {
  for (const [index, { patches }] of txns.entries()) {
    const turn = Math.floor(index / EDITS_A_TURN)
    const [device, other] = [devices[turn % 2], devices[(turn + 1) % 2]]
    if (index % EDITS_A_TURN === 0) await handOver(other, device)
    applyPatches(device.text, patches)
    if (index % 200 === 0) await setImmediate()
  }
}

/**
 * An edit's positions hold in exactly the version that its author saw, and a device may be ahead of that. So each author
 * has a scratch document, which makes the update. The author's device takes it once the server has brought what it saw.
 */
async function replayConcurrent({ txns, numAgents }, devices) {
  const authors = Array.from({ length: numAgents }, () => ({ doc: new Y.Doc(), seen: new Set() }))
  // Yjs orders inserts at one spot by their authors' ids. `friendsforever` has such a tie, and its lower agent comes first.
  for (const [agent, { doc }] of authors.entries()) doc.clientID = 2 ** 31 + agent
  const updates = []
  for (const [index, { agent, parents, patches }] of txns.entries()) {
    const { doc, seen } = authors[agent]
    const unseen = new Set(parents.filter((parent) => !seen.has(parent)))
    for (const each of unseen)
      for (const parent of txns[each].parents) if (!seen.has(parent)) unseen.add(parent)
    for (const each of [...unseen].sort((a, b) => a - b)) Y.applyUpdate(doc, updates[each])
    for (const each of [...unseen, index]) seen.add(each)
    const [device, other] = [devices[agent % 2], devices[(agent + 1) % 2]]
    const lacks = (client) => Y.getState(device.doc.store, client) < Y.getState(doc.store, client)
    if ([...doc.store.clients.keys()].some(lacks)) await handOver(other, device)
    doc.once('update', (update) => (updates[index] = update))
    applyPatches(doc.getText('text'), patches)
    Y.applyUpdate(device.doc, updates[index])
  }
}

export async function replay(trace, devices) {
  await (trace.kind === 'concurrent' ? replayConcurrent : replayInOrder)(trace, devices)
  await handOver(...devices)
  await handOver(...devices.toReversed())
}
