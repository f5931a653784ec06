import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { brotliDecompressSync } from 'node:zlib'
import { cachedFolder } from './cache.mjs'
import { isProgram, placesOnPath, root } from './paths.mjs'

/**
 * Finds a browser, as `{ path, env }`: CHROMIUM_PATH, an installed one, or the one inside
 * @sparticuz/chromium. CHROMIUM_PATH=bundled picks the last.
 */
export function findChromium() {
  const chosen = process.env.CHROMIUM_PATH
  if (chosen === 'bundled') return unpackBundled()
  if (chosen && !isProgram(chosen)) throw new Error(`CHROMIUM_PATH is ${chosen}, which is not a program.`)
  const path = chosen || usualPlaces().find(isProgram)
  return path ? { path, env: {} } : unpackBundled()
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

// The package unpacks its libraries only on AWS Lambda, and a bare machine needs them just as much.
function unpackBundled() {
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    throw new Error(
      'The tests need Chromium, Chrome or Edge, and the bundled one runs only on x64 Linux. ' +
        'Install one, or set CHROMIUM_PATH to its program.',
    )
  }
  const source = join(root, 'node_modules/@sparticuz/chromium')
  const { version } = JSON.parse(readFileSync(join(source, 'package.json'), 'utf8'))
  const inflate = (file) => brotliDecompressSync(readFileSync(join(source, 'bin', file)))
  const folder = cachedFolder(`chromium-${version}`, (dir) => {
    writeFileSync(join(dir, 'chromium'), inflate('chromium.br'), { mode: 0o755 })
    for (const archive of ['al2023', 'fonts', 'swiftshader']) {
      execFileSync('tar', ['-xf', '-', '--no-same-owner', '-C', dir], { input: inflate(`${archive}.tar.br`) })
    }
    writeFileSync(
      join(dir, 'fonts.conf'),
      '<fontconfig><dir prefix="relative">fonts</dir><cachedir prefix="xdg">fontconfig</cachedir></fontconfig>',
    )
  })
  return {
    path: join(folder, 'chromium'),
    env: { LD_LIBRARY_PATH: join(folder, 'lib'), FONTCONFIG_PATH: folder },
  }
}
