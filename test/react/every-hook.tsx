import { Suspense } from 'react'
import { eq } from 'streamdb'
import {
  useLiveInfiniteQuery,
  useLiveQuery,
  useLiveSuspenseQuery,
  useStreamDB,
  useSyncStatus,
} from 'streamdb/react'
import { state, texts } from './support'

export const SERVER_TEXT = 'idle false|loading|loading|[]|[] none'

function Live({ db }) {
  const { todos } = db.collections
  const { connection } = useSyncStatus(db)
  const { ready } = useSyncStatus(db, (status) => ({ ready: status.ready }))
  const all = useLiveQuery(todos)
  const filtered = useLiveQuery((q) => q.from({ todo: todos }).where(({ todo }) => eq(todo.id, 'a')))
  const { pages } = useLiveInfiniteQuery((q) => q.from({ todo: todos }).orderBy(({ todo }) => todo.id), {})
  const show = ({ isLoading, data }) => (isLoading ? 'loading' : '') + texts(data)
  return <p>{`${connection} ${ready}|${show(all)}|${show(filtered)}|[${pages.map(texts)}]|`}</p>
}

function Suspending({ db }) {
  const { todos } = db.collections
  const { data: all } = useLiveSuspenseQuery(todos)
  const { data: one } = useLiveSuspenseQuery((q) => q.from({ todo: todos }).findOne())
  return <p>{`[${texts(all)}] ${one ? one.text : 'none'}`}</p>
}

export function EveryHook({ db }) {
  return (
    <>
      <Live db={db} />
      <Suspense fallback="waiting">
        <Suspending db={db} />
      </Suspense>
    </>
  )
}

export function EveryHookWithOwnDB(options) {
  return <EveryHook db={useStreamDB({ state, ...options }, [])} />
}
