import { StreamDBError } from '../support/errors'

/** Ends a request with this status. It is the only error whose message is shown to a client. */
export class Rejection extends StreamDBError {
  declare readonly status: number
  readonly headers: Record<string, string>

  constructor(status: number, message: string, headers: Record<string, string> = {}) {
    super(status === 404 ? 'not-found' : 'refused', message, { status })
    this.headers = headers
  }
}

export const missingStream = (): Rejection => new Rejection(404, 'The stream does not exist.')

/** By name, because a bundler may give the app's mutators a copy of the class of their own. */
export const isRefusal = (thrown: unknown): boolean => (thrown as Error | null)?.name === 'WriteRefusedError'
