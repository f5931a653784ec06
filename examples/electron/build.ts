import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import react from '@vitejs/plugin-react'
import { build } from 'vite'

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url))

/** Builds a folder that `electron <outDir>` runs, and that a packager can take as it is. */
export async function buildApp(outDir: string, streamUrl: string): Promise<void> {
  const common = {
    configFile: false,
    logLevel: 'warn',
    define: { STREAM_URL: JSON.stringify(streamUrl) },
  } as const

  await build({
    ...common,
    root: source('renderer'),
    plugins: [react()],
    build: { outDir: join(outDir, 'renderer'), emptyOutDir: true, chunkSizeWarningLimit: 1000 },
  })

  // A sandboxed preload script must be one CommonJS file, so the two share no chunk.
  for (const name of ['main', 'preload']) {
    await build({
      ...common,
      build: {
        ssr: source(`${name}/index.ts`),
        outDir,
        emptyOutDir: false,
        rolldownOptions: { external: ['electron'], output: { format: 'cjs', entryFileNames: `${name}.cjs` } },
      },
    })
  }

  // The name picks the folder that holds IndexedDB. Changing it would leave users' data behind.
  const manifest = { name: 'streamdb-checklist', version: '1.0.0', main: 'main.cjs' }
  await writeFile(join(outDir, 'package.json'), JSON.stringify(manifest, null, 2))
}
