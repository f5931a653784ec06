import { homedir } from 'node:os'
import { join } from 'node:path'
import { run, unpackedPackages } from './apt.mjs'
import { isProgram, placesOnPath } from './paths.mjs'
import { addFonts, unpackedEnv } from './unpacked-browser.mjs'

/**
 * Finds Firefox, as `{ path, env }`: FIREFOX_PATH, an installed one, or Debian's package unpacked
 * into .cache/. FIREFOX_PATH=download picks the last.
 */
export function findFirefox() {
  const chosen = process.env.FIREFOX_PATH
  if (chosen === 'download') return unpackFromApt()
  if (chosen && !isProgram(chosen)) throw new Error(`FIREFOX_PATH is ${chosen}, which is not a program.`)
  const path = chosen || usualPlaces().find(isProgram)
  return path ? { path, env: {} } : unpackFromApt()
}

function usualPlaces() {
  const { PROGRAMFILES } = process.env
  return [
    ...placesOnPath('firefox-esr', 'firefox'),
    ...['/', homedir()].map((dir) => join(dir, 'Applications/Firefox.app/Contents/MacOS/firefox')),
    ...(PROGRAMFILES ? [join(PROGRAMFILES, 'Mozilla Firefox/firefox.exe')] : []),
  ]
}

function unpackFromApt() {
  const folder = unpackedPackages({
    name: 'Firefox',
    packages: ['firefox-esr'],
    remedy: 'Install Firefox, or set FIREFOX_PATH to its program.',
    finish(dir) {
      addFonts(dir)
      const { path, env } = unpackedIn(dir)
      run(path, ['--version'], env)
    },
  })
  return unpackedIn(folder)
}

const unpackedIn = (folder) => ({
  path: join(folder, 'usr/lib/firefox-esr/firefox-esr'),
  env: unpackedEnv(folder),
})
