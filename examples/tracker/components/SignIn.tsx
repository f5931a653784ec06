import { useActionState } from 'react'
import { signIn } from '@/app/actions'
import { SAMPLE_ACCOUNTS, SAMPLE_PASSWORD } from '@/shared/samples'
import { Avatar } from './Avatar'

const attempt = (_problem: string | undefined, form: FormData) =>
  signIn(form).catch(() => 'The server cannot be reached. Check your connection, and try again.')

export function SignIn() {
  const [problem, submit] = useActionState(attempt, undefined)
  return (
    <main className="sign-in">
      <header>
        <p className="brand">Tracker</p>
        <h1>Sign in</h1>
        <p className="muted">Pick a sample account. A private window can hold a second one.</p>
      </header>
      <form action={submit} className="stack">
        <input type="hidden" name="password" value={SAMPLE_PASSWORD} />
        {SAMPLE_ACCOUNTS.map(({ user, about }) => (
          <button key={user} className="account" name="user" value={user} aria-label={`Sign in as ${user}`}>
            <Avatar user={user} />
            <strong>{user}</strong>
            <span className="muted">{about}</span>
          </button>
        ))}
      </form>
      <p className="muted">Or use your own. A new name becomes an account.</p>
      <form action={submit} className="stack">
        <input name="user" aria-label="Name" placeholder="Name" autoComplete="username" required />
        <input
          name="password"
          type="password"
          aria-label="Password"
          placeholder="Password"
          autoComplete="current-password"
          required
        />
        <button className="primary">Continue</button>
      </form>
      {problem && (
        <p className="danger" role="alert">
          {problem}
        </p>
      )}
    </main>
  )
}
