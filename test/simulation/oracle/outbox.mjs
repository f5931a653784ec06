import { carries } from './intent.mjs'
import { rowId, VOIDED } from './truth.mjs'

export const isPending = ({ state }) => state === 'queued' || state === 'sent'

/** A 200 does not say whether an append that inserts, or is an undo's delete, was void. Only its history does. */
function isUnjudged({ config }, { reverses, buildsOn, sentAs, landedAt, tab }) {
  const isConditional = reverses && sentAs.some(({ changes }) => changes.some(({ edits }) => !edits))
  return !config.server && (isConditional || buildsOn.length > 0) && tab.device.skippedTo >= landedAt
}

/** An outbox shows a write in a new state, having shown it as `before`. What it says must be true. */
export function checkState(world, tab, row, before) {
  const { id, state, error } = row
  const write = world.ledger.get(id)
  const shows = `${tab.name} shows ${id} as ${state}`
  if (!write) return world.fail('content', `${shows}, and the app never made it`)
  if (tab.view.discards.has(id)) world.fail('discarded', `${shows}, after its discard`)
  if (write.changes && !(write.variants ?? [write.changes]).some((changes) => carries(row.changes, changes)))
    world.fail('content', `${id} has lost its content in the outbox`)
  if (write.first) write.takeCallsOf(row)
  if (state === 'sent' && !write.hasLanded && !write.voidedAt && !write.cameToNothing)
    world.fail('sent', `${shows}, and it has not landed`)
  write.wasTried ||= row.attempts > 0
  // An API may append later than it answers, but the stream's own 200 says that the write is there.
  const isGone = write.landedAt < world.backend.stream.origin
  if (
    !world.config.confirmBy &&
    !isGone &&
    !isUnjudged(world, write) &&
    !write.voidedAt &&
    before?.state === 'sent' &&
    error?.code !== 'unconfirmed'
  )
    world.fail('knowledge', `${shows} (${error?.code}), though it knew that it had landed`)
  if (isPending(row)) return
  for (const each of [write, ...(write.calls ? write.callsIn(row) : [])]) each.wasSetAside = true
  write.wasInDoubt ||= error?.code === 'history-lost'
  if (write.calls && world.config.confirmBy && error?.code === 'unconfirmed') {
    const calls = write.callsIn(row)
    const wereGivenUp = write.callsAreInDoubt || calls.every(({ isInDoubt }) => isInDoubt)
    // Only the tab that made debounced calls gives them up, while its store fails and has left a commit unanswered.
    const givesUp = tab === write.tab && !tab.db.status.persistent && tab.unansweredAt >= write.madeAt
    // Also where another tab has sent the first of them: the rest may show later, as a write of their own.
    if (givesUp) for (const call of calls) call.isInDoubt = true
    if (!write.hasLanded && (wereGivenUp || givesUp)) {
      write.callsAreInDoubt = true
      return wereGivenUp ? undefined : world.exempt('call-in-doubt')
    }
  }
  const untruth = whyUntrue(write, `${state} ${error?.code}`)
  if (!untruth) return
  // A handler says what became of a write, whatever the device has skipped.
  const mayBeLost = error?.code === 'history-lost' && !world.config.server
  if (mayBeLost && wasUntracked(write)) world.exempt('given-up-untracked')
  else if (mayBeLost && wasTriedOnOldRows(world, write)) world.exempt('given-up-on-old-rows')
  else world.fail('reason', `${shows} with ${error?.code}, but ${untruth}`)
}

/** Where the store lost track of a write, no tab can know whether another sent it in history that was skipped. */
function wasUntracked({ tab: { device }, madeAt, madeOnCount, wasCleared, saveFailed, metStoreFault }) {
  const isUntracked =
    wasCleared ||
    saveFailed ||
    (metStoreFault ?? device.storeFailedAt >= madeAt) ||
    device.sentUnrecordedAt >= madeAt
  return isUntracked && (device.skippedAt >= madeAt || device.skippedTo > madeOnCount)
}

/** A try on rows from before a snapshot, or of a deleted stream, has no offset that puts it after that snapshot. */
function wasTriedOnOldRows({ backend }, { tab: { device }, wasTried, madeOnCount, madeOnOrigin }) {
  const { origin } = backend.stream
  const wasDeleted = madeOnOrigin < origin && device.skippedTo >= origin
  return wasTried && (wasDeleted || device.skippedTo > madeOnCount)
}

function whyUntrue({ tab: { device }, ...write }, reason) {
  switch (reason) {
    case 'failed refused':
      return write.wasRefused || device.forbiddenAt >= write.madeAt ? undefined : 'nobody refused it'
    case 'failed conflict':
      if (write.buildsOn.some(({ wasSetAside, discarded }) => wasSetAside || discarded)) return undefined
      return !write.changes || write.reverses || write.changes.some(({ edits }) => edits)
        ? undefined
        : 'it edits no row'
    case 'unconfirmed unconfirmed':
      return (write.landedAt ?? write.voidedAt) === undefined ? 'it was never accepted' : undefined
    case 'unconfirmed history-lost':
      if (device.skippedAt < write.madeAt) return 'no history was skipped since it was made'
      return write.wasTried ? undefined : 'it was never tried'
    default:
      return 'that is no reason'
  }
}

/** A snapshot has rows and no verdicts, so the 200 of a write that was void is all that its device knows. */
export function hasHiddenVerdict(world, { id, voidedAt, madeAt, tab: { device } }) {
  const isHidden =
    voidedAt && (device.skippedAt >= madeAt || !world.truth.latest.has(rowId({ type: VOIDED, key: id })))
  if (isHidden) world.exempt('hidden-verdict')
  return isHidden
}

/** A write has left the outbox or the store of a device, whose rows there cover `count` appends of the stream `origin`. */
export function checkRetirement(world, write, { check, place, count, origin }) {
  const { id, discarded, landedAt } = write
  // The calls of a split write may have gone with its first part after all. Each is followed by itself.
  if (discarded || (write.first && landedAt === undefined)) return
  if (landedAt === undefined && (write.cameToNothing || hasHiddenVerdict(world, write))) return
  if (landedAt === undefined) world.fail('lost', `${id} left ${place}, and is not on the stream`)
  else if (landedAt > count) {
    if (world.config.confirmBy === 'key') world.exempt('echo-by-key')
    else if (origin < world.backend.stream.origin) world.exempt('echo-after-deletion')
    else world.fail(check, `${id} left ${place} at append ${count}, before its echo in ${landedAt}`)
  }
}

/** Once all is calm, an outbox still holds a write that has landed. Returns `{ exemption }` or `{ check }`. */
export function judgeLeftover({ config, backend }, write) {
  if (write.landedAt < backend.stream.origin) return { exemption: 'hidden-echo' }
  const wasTold = [...write.acceptedIn].some(({ isOpen }) => isOpen)
  if (!config.confirmBy && wasTold && !isUnjudged({ config }, write)) return { check: 'knowledge' }
  if (!config.server && write.tab.device.skippedTo >= write.landedAt) return { exemption: 'hidden-echo' }
  if (config.confirmBy === 'key' || (config.confirmBy === 'txid' && !wasTold))
    return { exemption: 'unnamed-echo' }
  return { check: 'late-echo' }
}
