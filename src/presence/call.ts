import type { Call } from '../transport/endpoint'
import { PRESENCE_PARAM } from './format'
import type { Leave, LEAVE, RequestKind, Statement } from './format'

export const presenceCall = (kind: RequestKind | typeof LEAVE, body: Statement | Leave): Call => ({
  method: 'POST',
  query: { [PRESENCE_PARAM]: kind },
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(body),
})
