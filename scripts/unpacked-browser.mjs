// What a browser needs in order to run from a folder of unpacked packages.
import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

const FONTS = `<fontconfig>
  <dir prefix="relative">usr/share/fonts</dir>
  <dir>/usr/share/fonts</dir>
  <cachedir prefix="xdg">fontconfig</cachedir>
</fontconfig>`

export const addFonts = (folder) => writeFileSync(join(folder, 'fonts.conf'), FONTS)

/** The folders under `root` that are named after the machine's architecture, such as usr/lib/x86_64-linux-gnu. */
export const libraryFolders = (root) =>
  [join(root, 'lib'), join(root, 'usr/lib')]
    .filter(existsSync)
    .flatMap((dir) => readdirSync(dir).map((name) => join(dir, name)))
    .filter((dir) => dir.includes('-linux-gnu'))

export function unpackedEnv(folder) {
  const libraries = libraryFolders(folder).flatMap((dir) => [dir, join(dir, 'pulseaudio')])
  return {
    LD_LIBRARY_PATH: libraries.join(':'),
    FONTCONFIG_PATH: folder,
    XDG_DATA_DIRS: `${join(folder, 'usr/share')}:/usr/share`,
  }
}
