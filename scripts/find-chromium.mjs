import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { run, unpackedPackages } from './apt.mjs'
import { isProgram, placesOnPath } from './paths.mjs'

const FONTS = `<fontconfig>
  <dir prefix="relative">usr/share/fonts</dir>
  <dir>/usr/share/fonts</dir>
  <cachedir prefix="xdg">fontconfig</cachedir>
</fontconfig>`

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
      writeFileSync(join(dir, 'fonts.conf'), FONTS)
      const { path, env } = unpackedIn(dir)
      run(path, ['--version'], env)
    },
  })
  return unpackedIn(folder)
}

function unpackedIn(folder) {
  const libraries = [join(folder, 'lib'), join(folder, 'usr/lib')]
    .filter(existsSync)
    .flatMap((dir) => readdirSync(dir).map((name) => join(dir, name)))
    .filter((dir) => dir.includes('-linux-gnu'))
    .flatMap((dir) => [dir, join(dir, 'pulseaudio')])
  return {
    path: join(folder, 'usr/lib/chromium/chromium'),
    env: { LD_LIBRARY_PATH: libraries.join(':'), FONTCONFIG_PATH: folder },
  }
}
