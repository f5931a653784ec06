import type { RoomPath } from '../../presence/format'
import type { Cursor, Feed } from '../feed'
import type { Reader } from '../scopes/rules'
import type { Setup } from '../setup'
import type { Streams } from '../streams'
import type { StatedRoom } from './read-statement'

/** The rooms of one request, as its user may know them. */
export interface View {
  /** The index in the request of each room that the user may enter. */
  open: Map<string, number>
  /** Those at a row that the user cannot see, or that does not exist. */
  hidden: number[]
  refused: [index: number, reason: string][]
}

const NEEDS_ROW = 'A handler with access has no presence for the whole stream. Pass at, with a row.'

export function viewOf(rooms: ReadonlyMap<string, StatedRoom>, sight: Sight | undefined): View {
  const view: View = { open: new Map(), hidden: [], refused: [] }
  for (const [room, { path, index }] of rooms) {
    if (!sight || sight.admits(path)) view.open.set(room, index)
    else if (path.length > 1) view.hidden.push(index)
    else view.refused.push([index, NEEDS_ROW])
  }
  return view
}

/** Which rooms one caller may enter, as the stream's rows change. It holds the stream in memory until `close`. */
export class Sight {
  readonly #setup: Setup
  readonly #feed: Feed
  readonly #cursor: Cursor
  readonly #undos: (() => void)[]

  /** It knows of every commit that was confirmed before the call. */
  static async open(streams: Streams, name: string, reader: Reader, setup: Setup): Promise<Sight> {
    const { stream, release } = streams.hold(name)
    try {
      return new Sight(setup, stream.feed, await stream.feed.open('now', reader, 'rows'), release)
    } catch (thrown) {
      release()
      throw thrown
    }
  }

  private constructor(setup: Setup, feed: Feed, cursor: Cursor, release: () => void) {
    this.#setup = setup
    this.#feed = feed
    this.#cursor = cursor
    this.#undos = [release]
  }

  admits([, collection, key = '']: RoomPath): boolean {
    const { rules, models } = this.#setup
    if (!rules) return true
    const model = [...models.values()].find(({ name }) => name === collection)
    return !!model && this.#feed.sees(this.#cursor, model, key)
  }

  /** Calls `moved` when `admits` may have changed, and `lost` when only a new request can tell. */
  follow(moved: () => void, lost: () => void): void {
    const [feed, cursor] = [this.#feed, this.#cursor]
    this.#undos.unshift(
      feed.follow(cursor, { moved: () => (feed.isOutdated(cursor) ? lost() : moved()), failed: lost }),
    )
  }

  close(): void {
    for (const undo of this.#undos.splice(0)) undo()
  }
}
