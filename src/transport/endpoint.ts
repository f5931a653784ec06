import type { DurableStream, DurableStreamOptions } from '@durable-streams/client'
import { redact, requireOption, wrap } from '../support/errors'
import type { StreamDBError, StreamDBErrorCode } from '../support/errors'
import { fnv1a } from '../support/fnv1a'
import { overNetwork } from './network-fault'
import { USER_FIELD, userParam } from './user-wire'

/** Where the stream is and how to reach it. */
export interface StreamOptions extends DurableStreamOptions {
  /** `'include'` sends cookies to another origin. */
  credentials?: RequestCredentials
}

/** The user whom requests to a handler name. */
export interface UserCheck {
  readonly id: string | undefined
  /** Throws if the answer is for another user. */
  hear(response: Response): void
}

export interface Call {
  method?: 'GET' | 'HEAD' | 'POST' | 'PUT'
  query?: Record<string, string>
  headers?: Record<string, string>
  body?: string
  /** The request outlives its page. */
  keepalive?: boolean
}

type Lazy = Record<string, string | (() => string | Promise<string>) | undefined>

const REMEMBERED_SECRETS = 50
/** Shorter values are too likely to be ordinary words. */
const SHORTEST_SECRET = 6

/** Where one stream is and how it is reached. It keeps the tokens out of errors. */
export class Endpoint {
  /** The URL without its query: what identifies the stream. */
  readonly identity: string
  /** Absolute, unless it is relative and there is no page to resolve it against. */
  readonly url: string
  /** Of the URL, and of the params and headers that are text. A function holds a token, and picks no stream. */
  readonly requestHash: number
  readonly handle: DurableStream | undefined
  /** Who a `streamdb/server` handler last said that we are. */
  author: string | undefined
  /** And which of its streams the last read was of. */
  stream: string | undefined
  /** Set for a handler. */
  user: UserCheck | undefined
  /** Its headers and params change when the app gives new ones. */
  options: Partial<StreamOptions>
  /** Only then can CORS be why a request fails. */
  readonly isCrossOrigin: boolean
  readonly #urlSecrets: string[]
  /** Those of the URL, and the latest from headers and params. */
  #secrets: string[]

  constructor(options: StreamOptions | undefined, handle: DurableStream | undefined, baseUrl?: string) {
    const given = handle?.url ?? options?.url
    requireOption(given, 'createStreamDB needs streamOptions.url or stream.')
    this.options = options ?? {}
    this.handle = handle
    const url = parseUrl(String(given), baseUrl)
    this.url = url?.href ?? String(given)
    this.identity = url ? `${url.protocol}//${url.host}${url.pathname}` : this.url.replace(/[?#].*/s, '')
    this.requestHash = fnv1a(JSON.stringify([this.url, options?.params, options?.headers]))
    this.isCrossOrigin = !!baseUrl && parseUrl(baseUrl)?.origin !== url?.origin
    this.#urlSecrets = this.#secrets = secretsIn(url?.searchParams.values() ?? [])
  }

  /** For a handle that reaches the stream as we do. */
  get handleOptions(): DurableStreamOptions {
    const send: typeof fetch = (url, init) => this.#send(url, init)
    return {
      warnOnHttp: false,
      contentType: 'application/json',
      ...this.options,
      url: this.url,
      fetch: send,
    }
  }

  redact(text: string): string {
    return redact(text, this.#secrets)
  }

  wrap(code: StreamDBErrorCode, what: string, thrown: unknown): StreamDBError {
    return wrap(code, what, thrown, this.#secrets)
  }

  /** request.ts has what a caller usually wants around this. */
  async fetch(signal: AbortSignal, { method = 'GET', query, headers, ...init }: Call): Promise<Response> {
    const ownHeaders = await this.#resolve({
      ...this.options.headers,
      ...(await this.handle?.resolveHeaders()),
    })
    const ownParams = await this.#resolve(this.options.params)
    const user = this.user?.id
    const params = { ...ownParams, ...(user !== undefined && { [USER_FIELD]: userParam(user) }), ...query }
    signal.throwIfAborted()
    for (const name of Object.keys(ownHeaders)) {
      if (headers?.[name.toLowerCase()]) delete ownHeaders[name]
    }
    // This throws for a value that no header can carry. From `fetch`, that error would pass for the network's.
    new Headers(ownHeaders)
    const url = this.#withQuery(params)
    return overNetwork(() =>
      this.#send(url, {
        method,
        headers: { ...ownHeaders, ...headers },
        ...init,
        signal,
      }),
    )
  }

  #send(url: RequestInfo | URL, init?: RequestInit): Promise<Response> {
    const { fetch: send = fetch, credentials } = this.options
    // The browser's cache has served deleted rows and a stale "up to date". A CDN's is unaffected by this.
    return send(url, { ...init, cache: 'no-store', ...(credentials && { credentials }) })
  }

  async #resolve(values: Lazy = {}): Promise<Record<string, string>> {
    const resolved: [string, string][] = []
    for (const [name, source] of Object.entries(values)) {
      try {
        const value = typeof source === 'function' ? await source() : source
        if (value !== undefined) resolved.push([name, String(value)])
      } catch (thrown) {
        throw this.wrap('callback-failed', `The function for ${name} threw`, thrown)
      }
    }
    this.#remember(resolved.map(([, value]) => value))
    return Object.fromEntries(resolved)
  }

  /** Leaves the URL's own query as it was spelled, because a signature may cover it. */
  #withQuery(params: Record<string, string>): string {
    const url = parseUrl(this.url)
    requireOption(url, `${this.identity} is not a URL. Outside a browser it must be absolute.`)
    const kept = url.search
      .slice(1)
      .split('&')
      .filter((pair) => pair && !Object.hasOwn(params, pair.replace(/=.*/, '')))
    const added = Object.entries(params).map((pair) => pair.map(encodeURIComponent).join('='))
    url.search = [...kept, ...added].join('&')
    return url.href
  }

  #remember(values: Iterable<string>): void {
    const all = new Set([...this.#urlSecrets, ...secretsIn(values), ...this.#secrets])
    this.#secrets = [...all].slice(0, this.#urlSecrets.length + REMEMBERED_SECRETS)
  }
}

function secretsIn(values: Iterable<string>): string[] {
  return [...values]
    .flatMap((value) => value.split(/\s+/))
    .filter((part) => part.length >= SHORTEST_SECRET && part !== 'Bearer')
    .flatMap((secret) => [secret, encodeURIComponent(secret)])
}

function parseUrl(url: string, base?: string): URL | undefined {
  try {
    return new URL(url, base)
  } catch {
    return undefined
  }
}
