import { StreamDBDevtools } from 'streamdb/devtools'
import { useSyncStatus } from 'streamdb/react'
import { FailedWrites } from '../../shared/FailedWrites'
import { Board } from './Board'
import { db } from './db'
import { ignoreStrayClick } from './double-click'
import { FirstSync } from './FirstSync'
import { Header } from './Header'
import { UpdateNotice } from './UpdateNotice'

export function App() {
  const ready = useSyncStatus(db, (status) => status.ready)
  return (
    <>
      <Header />
      <main onClickCapture={ignoreStrayClick}>
        <div className="notices">
          <UpdateNotice />
          <FailedWrites outbox={db.outbox} />
        </div>
        {ready ? <Board /> : <FirstSync />}
      </main>
      <footer className="muted">
        Every change is saved on this device first, then shared through a Durable Stream. Version{' '}
        {import.meta.env.VITE_BOARD_VERSION ?? '1'}
      </footer>
      <StreamDBDevtools db={db} />
    </>
  )
}
