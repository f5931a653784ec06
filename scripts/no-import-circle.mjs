// An ESLint rule. The published ones pass over `import type`, which ties two files together as much as any import.
import { existsSync, readFileSync, statSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import typescript from 'typescript'

const ENDINGS = ['.ts', '.tsx', '/index.ts']
const known = new Map()

/** The project's own files that this text imports or exports from, each with the place of its path. */
function importsIn(file, text) {
  return typescript.preProcessFile(text).importedFiles.flatMap(({ fileName, pos }) => {
    const candidates = fileName.startsWith('.')
      ? ENDINGS.map((end) => resolve(dirname(file), fileName) + end)
      : []
    return candidates
      .filter(existsSync)
      .slice(0, 1)
      .map((target) => ({ target, pos }))
  })
}

function importsOf(file) {
  const { mtimeMs } = statSync(file)
  if (known.get(file)?.mtimeMs !== mtimeMs)
    known.set(file, { mtimeMs, imports: importsIn(file, readFileSync(file, 'utf8')) })
  return known.get(file).imports
}

/** The shortest chain of imports from one file to another, if there is any. */
function chainBetween(from, to) {
  const chains = new Map([[from, [from]]])
  for (const [file, chain] of chains) {
    if (file === to) return chain
    for (const { target } of importsOf(file)) if (!chains.has(target)) chains.set(target, [...chain, target])
  }
  return undefined
}

export const noImportCircle = {
  meta: { type: 'problem', messages: { circle: 'This import closes a circle: {{chain}}.' } },
  create: ({ filename, sourceCode, cwd, report }) => ({
    Program() {
      for (const { target, pos } of importsIn(filename, sourceCode.text)) {
        const chain = chainBetween(target, filename)?.map((file) => relative(cwd, file))
        if (chain)
          report({
            loc: sourceCode.getLocFromIndex(pos),
            messageId: 'circle',
            data: { chain: chain.join(' → ') },
          })
      }
    },
  }),
}
