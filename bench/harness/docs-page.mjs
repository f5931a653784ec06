import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { format, resolveConfig } from 'prettier'
import { ROOT } from './paths.mjs'

const PAGE = join(ROOT, 'bench/results.md')
const FIGURES = /(?<=<!-- figures -->)[^]*(?=<!-- end of figures -->)/

/** Puts a report in the page of results, in place of the last one. */
export async function writeToDocs(report) {
  const page = readFileSync(PAGE, 'utf8').replace(FIGURES, () => `\n\n${report}\n\n`)
  writeFileSync(PAGE, await format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE }))
}
