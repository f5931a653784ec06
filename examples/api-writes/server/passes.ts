import { randomBytes } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { HttpError } from './http'

export interface Pass {
  secret: string
  user: string
  expiresAt: number
}

/** Secrets that stand for a user for a while: sessions, and read tokens. They live in memory. */
export class Passes {
  readonly #bySecret = new Map<string, Pass>()

  constructor(
    private readonly kind: string,
    private readonly lifetimeMs: number,
  ) {}

  issue(user: string): string {
    const secret = randomBytes(24).toString('base64url')
    this.#bySecret.set(secret, { secret, user, expiresAt: Date.now() + this.lifetimeMs })
    setTimeout(() => this.revoke(secret), this.lifetimeMs).unref()
    return secret
  }

  check(request: IncomingMessage): Pass {
    const pass = this.#bySecret.get(request.headers.authorization?.replace(/^Bearer /, '') ?? '')
    if (!pass || pass.expiresAt <= Date.now())
      throw new HttpError(401, `The ${this.kind} is missing or has expired.`)
    return pass
  }

  revoke(secret: string): void {
    this.#bySecret.delete(secret)
  }
}
