// A JavaScript string may hold NUL and lone surrogates. Postgres takes neither, in text or in JSON, and drivers turn
// a lone surrogate into U+FFFD. So each is stored as U+FFFD and its four hex digits, and so is U+FFFD itself.
// All other text is stored as it is, and no row can make a report fail.
import { fnv1a } from '../support/fnv1a'

const MARK = '\uFFFD'
const ESCAPED = /\uFFFD([0-9a-f]{4})/g
/** With the `u` flag, a class of surrogates matches only those that are not in a pair. */
const UNSTORABLE = /[\0\uD800-\uDFFF\uFFFD]/gu
/** `JSON.stringify` has escaped them already. An escaped backslash is matched so that it is passed over. */
const UNSTORABLE_IN_JSON = /\\\\|\\u(0000|d[89a-f][0-9a-f]{2})|\uFFFD/g

export const storeText = (text: string): string =>
  text.replace(UNSTORABLE, (unit) => MARK + unit.charCodeAt(0).toString(16).padStart(4, '0'))

export const restoreText = (text: string): string =>
  text.replace(ESCAPED, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))

export const storeJson = (json: string): string =>
  json.replace(UNSTORABLE_IN_JSON, (found, hex = 'fffd') => (found === '\\\\' ? found : MARK + hex))

export const restoreJson = (json: string): string => json.replace(ESCAPED, '\\u$1')

/** Finds a row's commits without repeating its key for each of them. */
export const rowHash = ({ type, key }: { type: string; key: string }): number => fnv1a(`${type} ${key}`) | 0
