import type { StreamDB } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { z } from 'zod'

type Outbox = StreamDB['outbox']

const describedArgs = z.object({ summary: z.string() })

/** Writes that left the view without reaching the stream. Each stays here until the user decides. */
export function FailedWrites({ outbox }: { outbox: Outbox }) {
  const { data: writes } = useLiveQuery(outbox)
  const stuck = writes.filter(({ state }) => state === 'failed' || state === 'unconfirmed')
  return stuck.map((write) => (
    <div className="notice danger" role="alert" key={write.id}>
      <p>
        <strong>Not saved: {describedArgs.safeParse(write.args).data?.summary ?? 'a change'}</strong>
        <span>{write.error?.message}</span>
      </p>
      <button onClick={() => void outbox.utils.retry(write.id)}>Retry</button>
      <button onClick={() => void outbox.utils.discard(write.id)}>Discard</button>
    </div>
  ))
}
