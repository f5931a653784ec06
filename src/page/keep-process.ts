// When the last tab of a site closes, Firefox shuts its process down, and cancels whatever script is running at
// that moment. That can be a `pagehide` listener in the middle of a write. A process that hosts a shared worker
// is shut down only after its pages have unloaded, so an idle one runs while a database is open.
import { ignore } from '../support/async'

const IDLE_UNTIL_TOLD = 'onconnect=e=>e.ports[0].onmessage=()=>close()'

let holders = 0
let stopWorker: () => void = ignore

function startWorker(): () => void {
  const url = URL.createObjectURL(new Blob([IDLE_UNTIL_TOLD], { type: 'text/javascript' }))
  try {
    const { port } = new SharedWorker(url)
    return () => {
      port.postMessage(null)
      URL.revokeObjectURL(url)
    }
  } catch {
    // The page's policy forbids it.
    return () => URL.revokeObjectURL(url)
  }
}

/** Returns its undo, which must be called once. */
export function keepProcess(): () => void {
  if (!holders++ && 'mozInnerScreenX' in globalThis) stopWorker = startWorker()
  return () => {
    if (!--holders) stopWorker()
  }
}
