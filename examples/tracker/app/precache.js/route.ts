import { readdirSync, readFileSync } from 'node:fs'

/** Tells `public/sw.js` what this build consists of. The browser installs the worker again when that changes. */
export function GET() {
  const files = readdirSync('dist/static/chunks').map((name) => `/_next/static/chunks/${name}`)
  const build = { id: readFileSync('dist/BUILD_ID', 'utf8'), files: [...files, '/icon.svg'] }
  return new Response(`self.build = ${JSON.stringify(build)}`, {
    headers: { 'content-type': 'text/javascript' },
  })
}
