import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { pages } from './pages'

/** Headings as GitHub turns them into anchors. */
const anchorsOf = ({ prose }) =>
  [...prose.matchAll(/^#+ (.+)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  )

const links = pages.flatMap(({ path: from, prose }) =>
  [...prose.replace(/`[^`\n]*`/g, '').matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: (\S+)|\b(?:src|href)="([^"]+)/gm)]
    .map(([, inline, reference, html]) => inline ?? reference ?? html)
    .filter((link) => !/^\w+:/.test(link))
    .map((link) => {
      const [file, anchor] = decodeURI(link).split('#')
      return { from, link, anchor, to: file ? join(dirname(from), file) : from }
    }),
)

test('every relative link leads to a file, and to a heading in it', () => {
  expect(links).not.toHaveLength(0)
  const broken = links.filter(({ to, anchor }) => {
    const page = pages.find(({ path }) => path === to)
    return !existsSync(join(root, to)) || (anchor && page && !anchorsOf(page).includes(anchor))
  })
  expect(broken.map(({ from, link }) => `${from}: ${link}`)).toEqual([])
})

test("every page under docs/ is in the README's table", () => {
  const listed = links.filter(({ from }) => from === 'README.md').map(({ to }) => to)
  const manual = pages.map(({ path }) => path).filter((path) => path.startsWith('docs'))
  expect(manual.filter((path) => !listed.includes(path))).toEqual([])
})
