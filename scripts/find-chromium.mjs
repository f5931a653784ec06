import { homedir } from 'node:os'
import { join } from 'node:path'
import { run, unpackedPackages } from './apt.mjs'
import { isProgram, placesOnPath } from './paths.mjs'
import { addFonts, unpackedEnv } from './unpacked-browser.mjs'

/**
 * Finds a browser, as `{ path, env }`: CHROMIUM_PATH, an installed one, or Debian's package unpacked
 * into .cache/. CHROMIUM_PATH=download picks the last.
 */
export function findChromium() {
  const chosen = process.env.CHROMIUM_PATH
  if (chosen === 'download') return unpackFromApt()
  if (chosen && !isProgram(chosen)) throw new Error(`CHROMIUM_PATH is ${chosen}, which is not a program.`)
  const path = chosen || usualPlaces().find(isProgram)
  return path ? { path, env: {} } : unpackFromApt()
}

function usualPlaces() {
  const { PROGRAMFILES, LOCALAPPDATA, 'PROGRAMFILES(X86)': PROGRAMFILES_X86 } = process.env
  return [
    ...placesOnPath('chromium', 'google-chrome', 'google-chrome-stable', 'chromium-browser', 'chrome'),
    ...['/Applications', join(homedir(), 'Applications')].flatMap((dir) =>
      ['Google Chrome', 'Chromium', 'Microsoft Edge'].map((app) =>
        join(dir, `${app}.app/Contents/MacOS`, app),
      ),
    ),
    ...[PROGRAMFILES, PROGRAMFILES_X86, LOCALAPPDATA]
      .filter(Boolean)
      .flatMap((dir) => [
        join(dir, 'Google/Chrome/Application/chrome.exe'),
        join(dir, 'Chromium/Application/chrome.exe'),
        join(dir, 'Microsoft/Edge/Application/msedge.exe'),
      ]),
  ]
}

function unpackFromApt() {
  const folder = unpackedPackages({
    name: 'Chromium',
    packages: ['chromium', 'chromium-common'],
    remedy: 'Install Chromium, Chrome or Edge, or set CHROMIUM_PATH to its program.',
    finish(dir) {
      addFonts(dir)
      const { path, env } = unpackedIn(dir)
      run(path, ['--version'], env)
    },
  })
  return unpackedIn(folder)
}

const unpackedIn = (folder) => ({ path: join(folder, 'usr/lib/chromium/chromium'), env: unpackedEnv(folder) })
