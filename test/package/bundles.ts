// What an app's bundler makes of the built package: the scripts that a page loads at its start, and the rest.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { gzipSync } from 'node:zlib'
import * as esbuild from 'esbuild'
import * as vite from 'vite'
import { root } from '../../scripts/paths.mjs'

interface Script {
  name: string
  text: string
  isEntry: boolean
  /** The scripts that it imports statically. */
  imports: string[]
}

const PRODUCTION = { 'process.env.NODE_ENV': '"production"' }

/** A server compresses each file by itself. */
export const gzippedKB = (scripts: Script[]): number =>
  scripts.reduce((sum, { text }) => sum + gzipSync(text, { level: 9 }).length, 0) / 1000

function byArrival(scripts: Script[]) {
  const atStart = new Set(scripts.filter(({ isEntry }) => isEntry))
  for (const { imports } of atStart)
    for (const script of scripts) if (imports.includes(script.name)) atStart.add(script)
  return { atStart: [...atStart], later: scripts.filter((script) => !atStart.has(script)) }
}

export async function withVite(source: string, external: string[] = []) {
  // Inside the checkout, so that it finds `streamdb` and our dependencies.
  const dir = mkdtempSync(join(root, '.build-'))
  const input = join(dir, 'app.tsx')
  writeFileSync(input, source)
  try {
    const { output } = (await vite.build({
      root: dir,
      configFile: false,
      logLevel: 'error',
      define: PRODUCTION,
      oxc: { jsx: { runtime: 'automatic', development: false } },
      build: {
        write: false,
        assetsDir: '',
        rolldownOptions: { input, external, preserveEntrySignatures: 'allow-extension' },
      },
    })) as vite.Rolldown.RolldownOutput
    const chunks = output.filter((file) => file.type === 'chunk')
    return byArrival(
      chunks.map(({ fileName, code, isEntry, imports }) => ({
        name: fileName,
        text: code,
        isEntry,
        imports,
      })),
    )
  } finally {
    rmSync(dir, { recursive: true })
  }
}

export async function withEsbuild(contents: string, external: string[] = []) {
  const { outputFiles, metafile } = await esbuild.build({
    stdin: { contents, resolveDir: root, loader: 'tsx' },
    jsx: 'automatic',
    external,
    define: PRODUCTION,
    logLevel: 'error',
    outdir: 'out',
    ...{ bundle: true, splitting: true, minify: true, format: 'esm', target: 'es2022' },
    ...{ write: false, metafile: true },
  })
  return byArrival(
    outputFiles.map(({ path, text }) => {
      const name = basename(path)
      const { entryPoint, imports } = metafile.outputs[`out/${name}`]
      const statics = imports.filter(({ kind }) => kind === 'import-statement')
      return {
        name,
        text,
        isEntry: entryPoint === '<stdin>',
        imports: statics.map(({ path }) => basename(path)),
      }
    }),
  )
}
