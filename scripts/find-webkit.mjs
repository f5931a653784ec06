import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { run, unpackedPackages } from './apt.mjs'
import { isProgram, placesOnPath } from './paths.mjs'
import { addFonts, libraryFolders, unpackedEnv } from './unpacked-browser.mjs'

const MINI_BROWSER = 'webkit2gtk-4.1/MiniBrowser'

/**
 * Finds WebKitGTK's `browser`, its `driver` and `xvfb`, with the `env` and `cwd` to start them in: installed
 * ones, or Debian's packages unpacked into .cache/. WEBKIT_PATH names a MiniBrowser, or is `download`.
 */
export function findWebKit() {
  const chosen = process.env.WEBKIT_PATH
  if (chosen === 'download') return unpackFromApt()
  if (chosen && !isProgram(chosen)) throw new Error(`WEBKIT_PATH is ${chosen}, which is not a program.`)
  const installed = {
    browser: chosen || miniBrowserUnder('/'),
    driver: placesOnPath('WebKitWebDriver').find(isProgram),
    xvfb: placesOnPath('Xvfb').find(isProgram),
  }
  if (Object.values(installed).every(Boolean)) return { ...installed, env: {} }
  if (chosen) throw new Error('WEBKIT_PATH is set, but WebKitWebDriver or Xvfb is not on PATH.')
  return unpackFromApt()
}

const miniBrowserUnder = (root) =>
  [...libraryFolders(root), join(root, 'usr/libexec')].map((dir) => join(dir, MINI_BROWSER)).find(isProgram)

function unpackFromApt() {
  const folder = unpackedPackages({
    name: 'WebKitGTK, which runs on Linux only',
    // The libraries and the keyboard files are named so that they are unpacked even where they are installed.
    packages: ['webkit2gtk-driver', 'libwebkit2gtk-4.1-0', 'xvfb', 'x11-xkb-utils', 'xkb-data'],
    remedy: 'Install WebKitWebDriver and Xvfb, and set WEBKIT_PATH to its MiniBrowser.',
    finish(dir) {
      addFonts(dir)
      const { browser, driver, xvfb, env } = unpackedIn(dir)
      const helpers = dirname(browser)
      makeRelative(join(helpers, '../libwebkit2gtk-4.1.so.0'), `/${relative(dir, helpers)}`)
      makeRelative(xvfb, '/usr/bin')
      makeRelative(xvfb, '/usr/share/X11/xkb')
      compileSchemas(dir, env)
      run(driver, ['--help'], env)
    },
  })
  return unpackedIn(folder)
}

function unpackedIn(folder) {
  const browser = miniBrowserUnder(folder)
  return {
    browser,
    driver: join(folder, 'usr/bin/WebKitWebDriver'),
    xvfb: join(folder, 'usr/bin/Xvfb'),
    cwd: folder,
    env: {
      ...unpackedEnv(folder),
      WEBKIT_INJECTED_BUNDLE_PATH: join(dirname(browser), 'injected-bundle'),
      __EGL_VENDOR_LIBRARY_DIRS: `${join(folder, 'usr/share/glvnd/egl_vendor.d')}:/usr/share/glvnd/egl_vendor.d`,
    },
  }
}

/**
 * WebKit and Xvfb start their helper programs from a path that is compiled in, and no setting moves it. So in
 * our copy `/usr/x` becomes `usr//x`, which is as long, and which points into the working directory.
 */
function makeRelative(file, path) {
  const bytes = readFileSync(file)
  const at = bytes.indexOf(`\0${path}\0`)
  if (at < 0) throw new Error(`${file} does not hold the path ${path}.`)
  bytes.write('usr//', at + 1)
  writeFileSync(file, bytes)
}

/** Installing GTK would have done this, and GTK aborts if it finds no schemas. */
function compileSchemas(folder, env) {
  const schemas = join(folder, 'usr/share/glib-2.0/schemas')
  if (!existsSync(schemas)) return
  const compiler = [...libraryFolders(folder), ...libraryFolders('/')]
    .map((dir) => join(dir, 'glib-2.0/glib-compile-schemas'))
    .find(isProgram)
  run(compiler, [schemas], env)
}
