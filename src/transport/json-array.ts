import { Unusable } from '../protocol/events'
import { MAX_MESSAGE_LENGTH } from '../protocol/json'
import { badResponse } from './response'

const QUOTE = 34
const COMMA = 44
const BACKSLASH = 92
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [91, 93, 123, 125]

// JSON.parse quotes the text in its error, and that text may echo a token. So this has no cause.
const broken = (): Error => badResponse('is not a whole JSON array')

/**
 * Parses one JSON array while its text arrives. It finds where messages end by counting brackets outside
 * strings, and gives whole messages to `JSON.parse`. One over the size limit is dropped, not kept.
 */
export class JsonArrayParser {
  messages: unknown[] = []
  /** The length of the text of all messages so far, and of those that have not been drained. */
  keptLength = 0
  heldLength = 0
  #stage: 'before' | 'inside' | 'after' = 'before'
  /** The start of the message in progress, unless it is too long. */
  #held = ''
  #tooLong = false
  /** What stands between two messages, up to the name of the second one's first field. */
  #gap = '},{"type":'
  /** A wrong guess wastes a parse, so there may be only two more of those than of right ones. */
  #guessesLeft = 2
  #depth = 0
  #inString = false
  #escaped = false

  feed(text: string): void {
    if (this.#stage === 'before') {
      text = text.replace(/^[ \t\r\n]+/, '')
      if (!text) return
      if (text[0] !== '[') throw broken()
      this.#stage = 'inside'
      text = text.slice(1)
    }
    if (this.#stage === 'inside') text = this.#scan(this.#guess(text))
    if (/[^ \t\r\n]/.test(text)) throw broken()
  }

  /** Gives the messages so far, and lets go of them. */
  drain(): unknown[] {
    const { messages } = this
    this.messages = []
    this.heldLength = 0
    return messages
  }

  end(): unknown[] {
    if (this.#stage === 'before') throw badResponse('is empty')
    if (this.#stage === 'inside') throw broken()
    return this.messages
  }

  /**
   * Saves scanning by cutting at what looks like the last gap between two messages. The text before
   * the cut parses only if it really is one. Returns the text that is left to scan.
   */
  #guess(text: string): string {
    const cut = this.#guessesLeft && text.lastIndexOf(this.#gap) + 1
    if (!cut || this.#tooLong || this.#held.length + cut > MAX_MESSAGE_LENGTH) return text
    try {
      this.#take(text.slice(0, cut))
    } catch {
      this.#guessesLeft--
      return text
    }
    this.#guessesLeft++
    this.#depth = 0
    this.#inString = this.#escaped = false
    return text.slice(cut + 1)
  }

  /** Returns what follows the array's end. */
  #scan(text: string): string {
    let start = 0
    const finishAt = (end: number, isLast: boolean): void => {
      const piece = text.slice(start, end)
      const isEmptyArray =
        isLast && !this.keptLength && !this.messages.length && !/[^ \t\r\n]/.test(this.#held + piece)
      if (this.#tooLong || this.#held.length + piece.length > MAX_MESSAGE_LENGTH) this.#skip()
      else if (!isEmptyArray) this.#take(piece)
      if (piece.startsWith('{"')) this.#gap = `},${piece.slice(0, piece.indexOf(':') + 1)}`
      start = end + 1
    }
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index)
      if (this.#inString) {
        if (this.#escaped) this.#escaped = false
        else if (code === BACKSLASH) this.#escaped = true
        else if (code === QUOTE) this.#inString = false
      } else if (code === QUOTE) this.#inString = true
      else if (code === OPEN_ARRAY || code === OPEN_OBJECT) this.#depth++
      else if (code === COMMA && !this.#depth) finishAt(index, false)
      else if ((code === CLOSE_ARRAY || code === CLOSE_OBJECT) && --this.#depth < 0) {
        if (code !== CLOSE_ARRAY) throw broken()
        finishAt(index, true)
        this.#stage = 'after'
        return text.slice(index + 1)
      }
    }
    this.#held += text.slice(start)
    this.#tooLong ||= this.#held.length > MAX_MESSAGE_LENGTH
    if (this.#tooLong) this.#held = ''
    return ''
  }

  #take(rest: string): void {
    let messages: unknown[]
    try {
      messages = JSON.parse(`[${this.#held}${rest}]`) as unknown[]
    } catch {
      throw broken()
    }
    if (!messages.length) throw broken()
    for (const message of messages) this.messages.push(message)
    this.keptLength += this.#held.length + rest.length
    this.heldLength += this.#held.length + rest.length
    this.#held = ''
  }

  #skip(): void {
    this.messages.push(new Unusable('it is larger than 16 MB'))
    this.#held = ''
    this.#tooLong = false
  }
}
