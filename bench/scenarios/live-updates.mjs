import { append, inBatches } from '../harness/streams.mjs'
import { history } from '../workload.mjs'

function* updatesOf(workload) {
  for (const event of history(workload)) if (event.headers.operation === 'update') yield event
}

/** Appends the workload's updates, each batch once the page has taken the last, so none is folded away. */
export async function sendUpdates(tab, stream, workload, batchSize) {
  for (const events of inBatches(updatesOf(workload), batchSize)) {
    await tab.call('reach', await append(stream.url, events))
  }
}
