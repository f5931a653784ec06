/** What StreamDB has asked of the network, and switches that cut it off. */
export const network = { reads: true, writes: true, readsFromStart: 0, appends: 0 }

export function switchedFetch(input, init) {
  const isAppend = init?.method === 'POST'
  if (!(isAppend ? network.writes : network.reads)) return Promise.reject(new TypeError('Failed to fetch'))
  if (isAppend) network.appends++
  const query = new URL(input).searchParams
  // A check that the stream is the same has a cursor with a leading zero, and reads only the start of its answer.
  if (query.get('offset') === '-1' && !query.get('cursor')?.startsWith('0')) network.readsFromStart++
  return fetch(input, init)
}
