import type { RowOutput, StateOptions } from '../../protocol/definition'
import type { ReadTransaction } from '../read-rows'

type Scopes = string | readonly string[]

/** Who sees which row. A scope is any text, and a user sees a row if they hold one of its scopes. */
export interface AccessRules<State extends StateOptions = StateOptions, Context = unknown> {
  /** The scopes that a user holds. It sees every row, and runs again when one that it read changes. */
  user(tx: ReadTransaction<State>, reader: { user: string; context: Context }): Scopes
  /**
   * The scopes that a row is in, from that row alone. With `parent`, it is wherever the row is whose key is in `field`.
   * A collection that is not listed stays on the server.
   */
  rows: {
    [Name in keyof State]?:
      | ((row: RowOutput<State[Name]>) => Scopes)
      | { parent: keyof State & string; field: keyof RowOutput<State[Name]> & string }
  }
}
