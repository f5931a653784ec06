import type { Clock } from '../support/host'
import { Imported } from '../support/imports'
import type * as OnlineCode from './online-code'

let provided: typeof OnlineCode | undefined

/** Spares every database the import. That reads a file, which a test that moves fake timers would not wait for. */
export function provideOnlineCode(code: typeof OnlineCode): void {
  provided = code
}

/**
 * The code that follows the stream and sends writes. Both begin with a catch-up, so no first screen waits for it. Every
 * tab asks for it once it has caught up, needed or not: by its first write or term, a deploy may have removed the file.
 */
export function importOnlineCode(clock: Clock): Imported<typeof OnlineCode> {
  const code = new Imported(
    clock,
    'the code that follows the stream and sends writes',
    () => import('./online-code'),
  )
  code.module = provided
  return code
}
