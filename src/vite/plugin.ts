import { messageOf, requireOption } from '../support/errors'
import { isDatabaseFile } from './database-files'
import type { Files } from './database-files'
import { HandlerModule } from './handler-module'
import type { ModuleLoader } from './handler-module'
import { answer } from './node-http'
import type { NodeRequest, NodeResponse } from './node-http'

/** The options of the Vite plugin. */
export interface StreamDBPluginOptions {
  /** The module that exports `handle`, from Vite's root. */
  handler: string
  /** Where it is served. Default `/api/sync`. */
  path?: string
}

/** As much of Vite's servers as the plugin uses, so that it fits any version of Vite's own types. */
interface ViteServer {
  config: {
    root: string
    mode: string
    configFile: string | undefined
    logger: { error(message: string): void }
  }
  middlewares: {
    use(
      middleware: (request: NodeRequest, response: NodeResponse, next: (error?: unknown) => void) => void,
    ): unknown
  }
  close(): Promise<void>
}

interface Vite {
  createServer(config: object): Promise<ModuleLoader & { close(): Promise<void> }>
}

/** The name is not a literal at the import, so that neither a bundler nor `tsc` looks for the module. */
const load = <Module>(name: string): Promise<Module> => import(/* @vite-ignore */ name) as Promise<Module>

/** Set in the config of the server that only loads the handler for a preview. */
const IS_LOADER = 'streamdbLoader'

/** The usual names of a database. They also cover one that is encrypted, and so has no header. */
const DATABASE_FILES = ['*.{db,sqlite,sqlite3}', '*.{db,sqlite,sqlite3}-{wal,shm,journal}']
/** Vite's own default, which any list replaces. */
const VITE_DENIES = [
  '.env',
  '.env.*',
  '*.{crt,pem,key,p12,pfx,cer,der}',
  '.npmrc',
  '.yarnrc.yml',
  '**/.git/**',
]

/**
 * Serves a module's `handle` in Vite's development and preview servers, and loads it again when it changes.
 *
 * @example
 * export default { plugins: [streamdb({ handler: './server/sync.ts', path: '/api/sync' })] }
 */
export function streamdb(options: StreamDBPluginOptions): { name: string } {
  const { handler, path = '/api/sync' } = options ?? {}
  requireOption(
    typeof handler === 'string' && handler,
    'The streamdb plugin needs handler, the path of a module.',
  )
  requireOption(
    typeof path === 'string' && path.startsWith('/'),
    'The streamdb plugin needs a path that begins with /.',
  )

  function serve(server: ViteServer, loader: ModuleLoader, afterClose?: () => Promise<void>): void {
    const report = (error: unknown): void => server.config.logger.error(`[streamdb] ${messageOf(error)}`)
    const module = new HandlerModule(loader, handler, report)
    server.middlewares.use((request, response, next) => {
      if (request.url?.replace(/\?.*/s, '') !== path) return next()
      module
        .current()
        .then((handle) => answer(request, response, handle))
        .catch(next)
    })
    const close = server.close.bind(server)
    server.close = async () => {
      await module.close()
      await Promise.all([close(), afterClose?.()])
    }
  }

  const plugin = {
    name: 'streamdb',
    config: ({ server }: { server?: { fs?: { deny?: string[] } } }) => ({
      server: {
        fs: { deny: [...(server?.fs?.deny ? [] : VITE_DENIES), ...DATABASE_FILES] },
        // Otherwise each commit would be a change for Vite to look into.
        watch: { ignored: DATABASE_FILES.map((glob) => `**/${glob}`) },
      },
    }),
    // `fs.deny` takes only globs. Vite compiles them to this function, and asks it on each of its ways to a file.
    async configResolved(config: { fsDenyGlob?: (path: string) => boolean }) {
      const files = await load<Files>('node:fs')
      const { fsDenyGlob } = config
      config.fsDenyGlob = (path) => !!fsDenyGlob?.(path) || isDatabaseFile(files, path)
    },
    configureServer(server: ViteServer & ModuleLoader & { config: { inlineConfig: object } }) {
      if (!(IS_LOADER in server.config.inlineConfig)) serve(server, server)
    },
    async configurePreviewServer(server: ViteServer) {
      const { root, mode, configFile = false } = server.config
      const vite = await load<Vite>('vite')
      const loader = await vite.createServer({
        [IS_LOADER]: true,
        root,
        mode,
        configFile,
        appType: 'custom',
        server: { middlewareMode: true, ws: false },
        optimizeDeps: { noDiscovery: true },
      })
      serve(server, loader, () => loader.close())
    },
  }
  return plugin
}
