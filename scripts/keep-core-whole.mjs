import { resolve } from 'node:path'

/** What nearly every app loads at its start. */
const CORE = {
  openDatabase: 'src/db/database.ts',
  createStateSchema: 'src/protocol/state-schema.ts',
  indexedDBStorage: 'src/storage/indexeddb.ts',
}
/** Nothing imports these exports, so they need no real names. */
const NAMES_OF_CORE = Object.entries(CORE)
  .map(([name, file], index) => `export { ${name} as _${index} } from ${JSON.stringify(resolve(file))}`)
  .join(';')
/** The modules that the core imports when it needs them. */
const IMPORTED = /\/(leader|app-send|planner|lazy-mode|readers)$/
const NAMESPACE = 'imported'

/**
 * An app's esbuild makes a file for each set of `import()`s that share some code. It would so cut the core into four
 * files, which compress 4 kB worse than one. This has every imported module name the whole core, which makes one set.
 * The core has been loaded by then, so that costs nothing.
 */
export const keepCoreWhole = {
  name: 'keep-core-whole',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: IMPORTED }, ({ kind, path, resolveDir }) =>
      kind === 'dynamic-import' ? { namespace: NAMESPACE, path, pluginData: resolveDir } : undefined,
    )
    onLoad({ filter: /./, namespace: NAMESPACE }, ({ path, pluginData: resolveDir }) => ({
      contents: `export * from ${JSON.stringify(path)}; ${NAMES_OF_CORE}`,
      resolveDir,
    }))
  },
}
