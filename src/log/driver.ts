import type { Append, Head } from './types'

/** SQL whose values are bound, never spliced in. `NOW_MS` in its text is the database's clock. */
export interface Statement {
  parts: readonly string[]
  values: unknown[]
}

export const sql = (parts: TemplateStringsArray, ...values: unknown[]): Statement => ({ parts, values })

export type SqlRow = Record<string, unknown>

/**
 * Work that yields statements, and is given their rows. A generator lets Postgres run it over the network, and
 * SQLite with no `await`, so that none of the app's statements on the same connection can fall into its transaction.
 */
export type Script<Result> = Generator<Statement, Result, SqlRow[]>

export interface Runner {
  query(statement: Statement): Promise<SqlRow[]>
  /**
   * Does what `Appender.append` says, atomically. The commit's text is in its stored form.
   * It also gives false if there is a revocation after `revokedTo`.
   */
  append(stream: string, commit: Append, revokedTo: number): Promise<boolean>
}

export interface Notice {
  topic: string
  text: string
}

/** The topic of a driver's own notices: a commit's tag, a space and its stream. With no text, some may have been missed. */
export const COMMITS = 'commits'

/** All that differs between SQLite and Postgres. It makes the tables before its first statement. */
export interface Driver extends Runner {
  /** Runs a script in one transaction. It may be started again if the database was busy. */
  transact<Result>(script: () => Script<Result>): Promise<Result>
  lock?(stream: string): Promise<Runner & { release(): void }>
  /** Removes what deleted records have left in the files. */
  wipe?(): Promise<void>
  /** How often to look for other instances' commits. */
  pollMs: number
  /** The heads of those of these streams that exist. Nothing if none can have moved since the last call. */
  heads(streams: string[]): Promise<Map<string, Head> | undefined>
  /** Tells the other instances that it can reach. */
  notify(notice: Notice): void | Promise<void>
  /** Hears what other instances notify. It has one caller at a time. Returns the undo. */
  listen(hear: (notice: Notice) => void): () => void
}

export const headOf = ({ head, tag }: SqlRow): Head => ({ position: Number(head), tag: tag as string })
