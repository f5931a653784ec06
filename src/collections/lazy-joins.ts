// Fault: TanStack spins for ever if a window's request for its tie is answered at once, while the query filters on a
// joined side that is still loading. Only a lazy collection loads that late, or an on-demand one whose code is on its
// way, but the window may be on any collection.
import { isLiveQuery, wrapSubscribe } from './internals/subscriptions'
import type { RowCollection } from './internals/types'
import { conjuncts } from './where'
import type { Where } from './where'

/** TanStack learns that a load has ended through a chain of promises, which is far shorter than this. */
const TURNS_TO_SETTLE = 32

export const isJoinRequest = ({ where }: { where?: Where }): boolean => conjuncts(where).at(-1)?.name === 'in'

let joinsLoading = 0

/** Call with each load that may be the other side of a join. */
export function noteJoinLoad(loaded: Promise<void>): void {
  const settle = async (): Promise<void> => {
    for (let turn = 0; turn < TURNS_TO_SETTLE; turn++) await Promise.resolve()
    joinsLoading--
  }
  joinsLoading++
  void loaded.then(settle, settle)
}

/** While any join loads, the windows on this collection get a promise for their tie. */
export function delayTies(collection: RowCollection): void {
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    const subscription = subscribe(listener, options)
    if (!isLiveQuery(options)) return subscription
    const request = subscription.requestSnapshot.bind(subscription)
    subscription.requestSnapshot = (given) => {
      const tell = given?.where && !given.orderBy && !isJoinRequest(given) && given.onLoadSubsetResult
      if (!tell) return request(given)
      return request({
        ...given,
        onLoadSubsetResult: (result, ...rest) =>
          tell(result === true && joinsLoading ? Promise.resolve() : result, ...rest),
      })
    }
    return subscription
  })
}
