import type { StoreUser } from '../storage/adapter'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { UserCheck } from '../transport/endpoint'
import type { Remote } from '../transport/requests'
import { isDenial, USER_FIELD, userIn } from '../transport/user-wire'

interface IdentityListener {
  /** Only a handler can say who is signed in, and a paused database makes no request. */
  mayAsk(): boolean
  /** The handler has named the user of a database that had none. */
  named(): void
  /** Another user is signed in. The answer that said so goes no further. */
  changed(user: string, error: StreamDBError): void
  /** `authorize` has answered `false`. */
  denied(): void
}

/** Whose database this is. Once it has a user, it never has another. */
export class Identity implements StoreUser, UserCheck {
  id: string | undefined
  /** The app or the handler has named the user. Otherwise `id` is only that of the last start. */
  isCertain: boolean
  /** The handler's answers in a row that gave the user no access. */
  denials = 0
  readonly #remote: Remote
  readonly #listener: IdentityListener
  readonly #questions = new Set<Attempt>()
  #firstAnswer: Promise<void> | undefined
  #isClosed = false

  constructor(remote: Remote, id: string | undefined, listener: IdentityListener) {
    this.#remote = remote
    this.id = id
    this.isCertain = id !== undefined
    this.#listener = listener
  }

  hear(response: Response): void {
    const user = userIn(response)
    if (isDenial(response)) {
      this.denials++
      this.#listener.denied()
    }
    if (user === undefined) return
    this.denials = 0
    this.isCertain ||= user === (this.id ?? user)
    if (this.id === undefined) {
      this.id = user
      this.#listener.named()
    } else if (this.id !== user) {
      const message = 'Another user has signed in, so this database has closed. Reload, or create a new one.'
      const error = new StreamDBError('user-changed', message)
      this.#listener.changed(user, error)
      throw error
    }
  }

  /** An answer that comes after the wait is heard like any other. */
  ask(): Promise<void> {
    const { host, timeouts } = this.#remote
    const waitMs = timeouts.userMs
    return (this.#firstAnswer ??= new Attempt(host)
      .allow(waitMs)
      .finish(() => this.check(this.#isClosed ? waitMs : undefined))
      .catch(ignore))
  }

  /** Asks the handler who is signed in. */
  async check(ms = this.#remote.timeouts.idleMs): Promise<void> {
    if (!this.#listener.mayAsk()) return
    const { host, endpoint } = this.#remote
    const attempt = new Attempt(host).allow(ms)
    this.#questions.add(attempt)
    const call = { method: 'HEAD' as const, query: { [USER_FIELD]: '' } }
    await attempt
      .finish(() => endpoint.fetch(attempt.signal, call))
      .then((response) => this.hear(response))
      .catch(ignore)
    this.#questions.delete(attempt)
  }

  close(): void {
    this.#isClosed = true
    for (const attempt of this.#questions) attempt.end()
  }
}
