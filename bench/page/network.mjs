/** What StreamDB has asked of the network, and switches that cut it off. */
export const network = { reads: true, writes: true, readsFromStart: 0, appends: 0 }

export function switchedFetch(input, init) {
  const isAppend = init?.method === 'POST'
  if (!(isAppend ? network.writes : network.reads)) return Promise.reject(new TypeError('Failed to fetch'))
  if (isAppend) network.appends++
  if (new URL(input).searchParams.get('offset') === '-1') network.readsFromStart++
  return fetch(input, init)
}
