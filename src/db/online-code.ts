// All that a tab runs only once it has caught up, so that one import brings it: following the stream, and sending.
export { Sending } from '../outbox/sending'
export { awaitTurn, follow } from '../transport/following'
export { LiveMode } from '../transport/live-mode'
export { LiveRead } from '../transport/live-read'
export { Turns } from '../transport/turns'
