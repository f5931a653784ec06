import { createQueue } from '../support/async'
import { requireOption } from '../support/errors'

export interface Handle {
  (request: Request): Promise<Response>
  close?(): Promise<void>
}

/** As much of Vite's development server as loads a module. */
export interface ModuleLoader {
  ssrLoadModule(url: string, options: { fixStacktrace: boolean }): Promise<Record<string, unknown>>
  watcher: { on(event: 'change', listener: () => void): unknown }
}

/** Vite drops a changed file from its graph in a listener of its own, which does not finish at once. */
const SETTLE_MS = 50

/** The app's handler, as its module now is. Vite runs the module again only if it, or something it imports, has changed. */
export class HandlerModule {
  readonly #loader: ModuleLoader
  readonly #file: string
  readonly #inTurn = createQueue()
  #handle: Handle | undefined
  #isClosed = false

  /** It loads at once, and after each change, so that effects run with no request and live reads move to the new code. */
  constructor(loader: ModuleLoader, file: string, report: (error: unknown) => void) {
    this.#loader = loader
    this.#file = file
    const load = (): void => void (this.#isClosed || this.current().catch(report))
    setTimeout(load)
    loader.watcher.on('change', () => setTimeout(load, SETTLE_MS))
  }

  current(): Promise<Handle> {
    return this.#inTurn(async () => {
      requireOption(!this.#isClosed, 'The server is closing.')
      const { handle } = await this.#loader.ssrLoadModule(this.#file, { fixStacktrace: true })
      requireOption(typeof handle === 'function', `${this.#file} must export handle, from createSyncHandler.`)
      const old = this.#handle
      this.#handle = handle as Handle
      if (old !== handle) await old?.close?.()
      return this.#handle
    })
  }

  close(): Promise<void> {
    this.#isClosed = true
    return this.#inTurn(async () => this.#handle?.close?.())
  }
}
