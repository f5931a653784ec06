/** Why something failed. docs/troubleshooting.md gives the cause and remedy of each. */
export type StreamDBErrorCode =
  | 'bad-response'
  | 'callback-failed'
  | 'closed'
  | 'conflict'
  | 'discarded'
  | 'duplicate-key'
  | 'duplicate-tanstack-db'
  | 'history-lost'
  | 'import-failed'
  | 'invalid-message'
  | 'invalid-options'
  | 'invalid-row'
  | 'invalid-write'
  | 'missing-header'
  | 'network'
  | 'no-deduplication'
  | 'not-found'
  | 'not-json'
  | 'not-loaded'
  | 'not-ready'
  | 'refused'
  | 'row-not-found'
  | 'send-failed'
  | 'server-error'
  | 'storage-damaged'
  | 'storage-failed'
  | 'storage-full'
  | 'storage-newer'
  | 'storage-taken'
  | 'timeout'
  | 'too-large'
  | 'unauthorized'
  | 'unconfirmed'
  | 'unexpected'
  | 'unfinished-snapshot'
  | 'unordered-stream'
  | 'unsent-writes'
  | 'unsupported-tanstack-db'
  | 'user-changed'

interface ErrorDetails {
  cause?: unknown
  status?: number
  position?: number
  type?: string
  key?: string
}

const STACK_FRAMES = 40

/** Every failure that StreamDB throws or reports. */
export class StreamDBError extends Error {
  override name = 'StreamDBError'
  /** Stable across releases, unlike the message. */
  readonly code: StreamDBErrorCode
  /** The HTTP status, where a response caused it. */
  declare readonly status?: number
  /** For a skipped message or row: how many messages came before it on the stream. */
  declare readonly position?: number
  /** The event type of the message or row at fault. */
  declare readonly type?: string
  /** The key of the message or row at fault. */
  declare readonly key?: string

  constructor(code: StreamDBErrorCode, message: string, { cause, ...details }: ErrorDetails = {}) {
    // The library's own frames would fill the usual ten, and leave out the caller's.
    const limit: unknown = Reflect.get(Error, 'stackTraceLimit')
    if (typeof limit === 'number') Reflect.set(Error, 'stackTraceLimit', Math.max(limit, STACK_FRAMES))
    super(message, { cause })
    if (typeof limit === 'number') Reflect.set(Error, 'stackTraceLimit', limit)
    this.code = code
    Object.assign(this, details)
  }
}

/** Throw this from a mutator or `send` to refuse a write. From `send`, any other error means "try again". */
export class WriteRefusedError extends StreamDBError {
  override name = 'WriteRefusedError'

  constructor(message = 'The server refused the write.', options?: { cause?: unknown }) {
    super('refused', message, options)
  }
}

/** Unlike `instanceof`, this holds also where an app has loaded both the ES module and the CommonJS build. */
export const isRefusal = (thrown: unknown): thrown is WriteRefusedError =>
  thrown instanceof Error &&
  thrown.name === 'WriteRefusedError' &&
  (thrown as StreamDBError).code === 'refused'

export type Report = (error: StreamDBError) => void

/** The part of an error that can be stored, or posted to another tab. */
export type PlainError = Pick<StreamDBError, 'code' | 'message' | 'status'>

export const toPlain = ({ code, message, status }: PlainError): PlainError => ({ code, message, status })

export const fromPlain = ({ code, message, status }: PlainError): StreamDBError =>
  code === 'refused' && !status
    ? new WriteRefusedError(message)
    : new StreamDBError(code, message, { status })

export const closedError = (): StreamDBError =>
  new StreamDBError('closed', 'StreamDB closed. Create a new database to go on.')

export function requireOption(condition: unknown, problem: string): asserts condition {
  if (!condition) throw new StreamDBError('invalid-options', problem)
}

export const messageOf = (thrown: unknown): string => String((thrown as Error | null)?.message ?? thrown)

/** Removes URL queries, URL passwords, bearer tokens and the given secrets from foreign text. */
export function redact(text: string, secrets: Iterable<string> = []): string {
  for (const secret of secrets) text = text.replaceAll(secret, '…')
  return text.replace(/\?[^\s=?]+=\S*|(?<=\/\/)[^\s/@]+@|(?<=Bearer )\S+/g, '…')
}

/** What is too deep to search counts as holding one. */
function mayHoldToken(value: unknown, secrets: Iterable<string>, depth = 5): boolean {
  if (typeof value === 'string') return redact(value, secrets) !== value
  if (typeof value !== 'object' || !value) return false
  const { message, cause, errors, url, href } = value as Record<string, unknown>
  const parts = [message, cause, errors, url, href, ...Object.values(value as Record<string, unknown>)]
  return !depth || parts.some((part) => mayHoldToken(part, secrets, depth - 1))
}

/** Wraps a foreign error. The cause is the error itself, or a clean copy if it could hold a token. */
export function wrap(
  code: StreamDBErrorCode,
  what: string,
  thrown: unknown,
  secrets: Iterable<string> = [],
): StreamDBError {
  const message = redact(messageOf(thrown), secrets)
  return new StreamDBError(code, `${what}: ${message}`, {
    cause: mayHoldToken(thrown, secrets) ? new Error(message) : thrown,
  })
}

/** Runs a callback of the app's, so that neither a throw nor a rejection reaches the caller. */
export function guarded(report: Report, name: string, run: () => unknown): void {
  const failed = (thrown: unknown): void => report(wrap('callback-failed', `${name} threw`, thrown))
  try {
    const result = run()
    if (result instanceof Promise) result.catch(failed)
  } catch (thrown) {
    failed(thrown)
  }
}
