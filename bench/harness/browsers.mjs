import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { findChromium } from '../../scripts/find-chromium.mjs'
import { CACHE } from './paths.mjs'
import { openTab } from './tab.mjs'

// The omnibox's pages take a second of CPU after each launch; the rest would reach for the network.
const UNWANTED_FEATURES = [
  'WebUIOmniboxPopup',
  'WebUIOmniboxAimPopup',
  'PreloadTopChromeWebUI',
  'MediaRouter',
  'OptimizationHints',
  'NetworkTimeServiceQuerying',
  'Translate',
]
const args = [
  `--disable-features=${UNWANTED_FEATURES.join(',')}`,
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
]

const remove = (folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 5 })

/** Starts a new Chromium for each visit, so no run inherits a heap or compiled code from another. */
export function prepareBrowsers({ site, onProfile }) {
  const { path, env } = findChromium()
  const launchOptions = { executablePath: path, args, env: { ...process.env, ...env } }
  mkdirSync(CACHE, { recursive: true })
  const folder = mkdtempSync(join(CACHE, 'profiles-'))
  process.once('exit', () => remove(folder))
  const newProfile = () => mkdtempSync(join(folder, 'profile-'))
  const filledProfiles = new Map()
  let version

  async function visitWith(profile, contestant, work) {
    const script = await site.script(contestant)
    const context = await chromium.launchPersistentContext(profile, launchOptions)
    try {
      version = context.browser().version()
      return await work(await openTab({ page: context.pages()[0], origin: site.origin, script, onProfile }))
    } finally {
      await context.close()
    }
  }

  /** Runs each of `visits` in a browser of its own, all on one new profile. Gives their results. */
  async function visitInTurn(contestant, visits) {
    const profile = newProfile()
    try {
      const results = []
      for (const work of visits) results.push(await visitWith(profile, contestant, work))
      return results
    } finally {
      remove(profile)
    }
  }

  return {
    visitInTurn,
    firstVisit: async (contestant, work) => (await visitInTurn(contestant, [work]))[0],
    /** Visits with the profile called `store`, which `fill` has visited once before. */
    async returnVisit(contestant, { store, fill }, work) {
      if (!filledProfiles.has(store)) {
        const profile = newProfile()
        await visitWith(profile, contestant, fill)
        filledProfiles.set(store, profile)
      }
      return visitWith(filledProfiles.get(store), contestant, work)
    },
    version: () => version,
  }
}
