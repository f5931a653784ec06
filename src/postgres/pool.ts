// As much of `pg` as the log uses, so that this package needs neither it nor its types.

/** A connection that is checked out of a `pg.Pool`. */
export interface PostgresClient {
  query(text: string, values?: unknown[]): Promise<{ rows: Record<string, unknown>[] }>
  on(event: 'error', listener: (error: Error) => void): unknown
  on(event: 'notification', listener: (message: { payload?: string }) => void): unknown
  removeListener(event: 'error', listener: (error: Error) => void): unknown
  /** With `true`, the connection is closed. */
  release(destroy?: boolean): void
}

/** A `pg.Pool`. */
export interface PostgresPool {
  connect(): Promise<PostgresClient>
  on(event: 'error', listener: (error: Error) => void): unknown
  options?: { max?: number }
}
