import { useMemo, useState } from 'react'
import { useStreamDB } from 'streamdb/react'
import { TextForm } from '../../shared/TextForm'
import { Account } from './Account'
import { post } from './api'
import type { Session } from './api'
import { notesOptions } from './db'
import { Notes } from './Notes'
import { saveSession, useSession } from './session'

export function App() {
  const session = useSession()
  return (
    <main className="sheet">
      {session ? <SignedIn key={session.secret} session={session} /> : <SignIn />}
    </main>
  )
}

function SignedIn({ session }: { session: Session }) {
  const [tokens, setTokens] = useState(0)
  // Made once per session, because the options hold its read token.
  const options = useMemo(() => notesOptions(session, () => setTokens((count) => count + 1)), [session])
  const db = useStreamDB(options, [options])
  return (
    <>
      <Account db={db} session={session} />
      <Notes db={db} user={session.user} />
      <p className="muted">
        The server decides: a note has at most 80 characters, and only its author may delete it. Break a rule
        to see a refusal.
      </p>
      <p className="muted">Short-lived read tokens used so far: {tokens}</p>
    </>
  )
}

function SignIn() {
  const [problem, setProblem] = useState<string>()
  const signIn = (user: string) =>
    post<Session>('login', { body: { user } }).then(saveSession, (error: Error) => setProblem(error.message))
  return (
    <>
      <h1>Notes</h1>
      <p className="muted">Sign in with any name. Use a private window to be a second user.</p>
      <TextForm label="Your name" action="Sign in" onSubmit={signIn} />
      {problem && (
        <p className="notice danger" role="alert">
          {problem}
        </p>
      )}
    </>
  )
}
