import { createSyncHandler, WriteRefusedError } from 'streamdb/server'
import type { Log } from 'streamdb/server'
import { REFUSE_HEADER, state } from '../src/schema'

/** The board has no sign-in, so every visitor is the same user, who may change any row. */
export const createBoardHandler = (stream: string, log?: Log) =>
  createSyncHandler({
    state,
    log,
    authorize: ({ headers }) => ({
      stream,
      user: 'visitor',
      context: { wantsRefusal: headers.get(REFUSE_HEADER) === 'true' },
    }),
    allow(_change, { wantsRefusal }) {
      if (wantsRefusal) throw new WriteRefusedError('Turn off "Refuse my writes", then retry.')
      return true
    },
  })
