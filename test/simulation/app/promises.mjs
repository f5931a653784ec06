/** Every promise that the library hands out must settle in the end. */
export function expectToSettle(tab, label, promise, onResolve, onReject) {
  const entry = { label }
  tab.promises.add(entry)
  const then = (handle) => (result) => tab.promises.delete(entry) && !tab.dead && handle?.(result)
  promise.then(then(onResolve), then(onReject))
}
