// The stream holds every user's receipts. These take out those of other users while a read passes through.
import { createParser } from 'eventsource-parser'
import { JsonArrayParser } from '../transport/json-array'
import { messagesFor } from './commit-events'

type Filter = TransformStream<Uint8Array, Uint8Array>

function textFilter(feed: (text: string) => string, end: () => string): Filter {
  const [decoder, encoder] = [new TextDecoder(), new TextEncoder()]
  const send = (controller: TransformStreamDefaultController<Uint8Array>, text: string): void => {
    if (text) controller.enqueue(encoder.encode(text))
  }
  return new TransformStream({
    transform: (bytes, controller) => send(controller, feed(decoder.decode(bytes, { stream: true }))),
    flush: (controller) => send(controller, end()),
  })
}

export function pageFor(author: string): Filter {
  const parser = new JsonArrayParser()
  let opening = '['
  function feed(text: string): string {
    parser.feed(text)
    const items = JSON.stringify(messagesFor(author, parser.drain())).slice(1, -1)
    if (!items) return ''
    const piece = opening + items
    opening = ','
    return piece
  }
  return textFilter(feed, () => (parser.end(), opening === '[' ? '[]' : ']'))
}

export function eventsFor(author: string): Filter {
  let ready = ''
  const parser = createParser({
    onEvent({ event = 'message', data }) {
      const value: unknown = JSON.parse(data)
      const shown = event === 'data' ? messagesFor(author, [value].flat()) : value
      ready += `event: ${event}\ndata:${JSON.stringify(shown)}\n\n`
    },
    onComment: () => void (ready += ':\n\n'),
  })
  function feed(text: string): string {
    ready = ''
    parser.feed(text)
    return ready
  }
  return textFilter(feed, () => '')
}
