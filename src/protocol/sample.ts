// A stream has no identity: one that is deleted and made again has the same URL, and its offsets begin again. So a
// reader keeps a sample of the last batch that it read. Only the same stream gives those messages after that offset.
// Rows that came from a snapshot have no batch behind them, so until one comes the sample is of the stream's start.
import { START } from './events'
import type { Batch, Sample } from './events'
import { keepsAllHistory, readOffset } from './offsets'
import { fingerprint } from '../support/fingerprint'
import { fnv1a } from '../support/fnv1a'

/** A sample ends with the message that takes its JSON to this length. */
export const SAMPLE_LENGTH = 16 * 1024

/** Offsets that name no fixed place. AnyCable gives `0` when a stream has been quiet past its history. */
export const MOVING_OFFSETS = ['0', 'now']

/** A handler's offsets need no sample, since each names its own history. */
export const needsSample = (offset: string): boolean =>
  offset !== START && !MOVING_OFFSETS.includes(offset) && !readOffset(offset)

/** Stringifying can overflow the stack, on a message that is nested too deeply to be used anyway. */
function textOf(message: unknown): string {
  try {
    return JSON.stringify(message)
  } catch {
    return ''
  }
}

export function sampleOf(from: string, messages: readonly unknown[]): Sample {
  let text = ''
  let hashed = 0
  while (hashed < messages.length && text.length < SAMPLE_LENGTH) text += textOf(messages[hashed++])
  return { from, hashed, hash: fnv1a(text) }
}

/** The sample once `batch` has been read after `from`. A long batch comes in pieces, which all have the same `from`. */
export function sampleAfter(before: Sample | undefined, from: string, batch: Batch): Sample | undefined {
  const { messages, offset } = batch
  if (!messages.length) return before ?? batch.sample
  if (MOVING_OFFSETS.includes(from) || readOffset(offset)) return undefined
  const last = fingerprint(messages.at(-1))
  if (before?.length && before.from === from)
    return { ...before, length: before.length + messages.length, last }
  return { ...sampleOf(from, messages), length: messages.length, last }
}

/**
 * Returns a function to call with each message after `sample.from`, and then with none for the stream's end. As soon as
 * it can tell, it returns whether this is the stream that the sample was taken of.
 *
 * Some servers drop old messages, and answer a read from the start with those that remain. The stream is then still ours
 * if the batch's last message comes early, and is followed by `next`: the first message after the batch's own `offset`.
 * If `next` comes first, the whole batch has been dropped, unless that offset can lie inside a new stream's first append.
 */
export function matcherFor(
  sample: Sample,
  offset: string,
  next: unknown,
): (message?: unknown) => boolean | undefined {
  const { from, hashed, hash, length = hashed, last } = sample
  const mayBeTrimmed = from === START
  let count = 0
  let text = ''
  let followsLast = !keepsAllHistory(offset)
  return (message) => {
    const print = fingerprint(message)
    if (mayBeTrimmed && followsLast && print === fingerprint(next)) return true
    if (message === undefined) return false
    followsLast = print === last
    if (++count <= hashed) text += textOf(message)
    if (count === hashed && fnv1a(text) === hash) return true
    return count < (mayBeTrimmed ? length : hashed) ? undefined : false
  }
}
