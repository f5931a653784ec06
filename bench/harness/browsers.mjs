import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { spawnChromium } from '../../scripts/chromium-process.mjs'
import { CACHE } from './paths.mjs'
import { openTab } from './tab.mjs'

/**
 * Playwright turns on DevTools' network recorder, which copies and decodes each response on the page's main
 * thread. No user pays for that, and it would slow every cold start and no warm one.
 */
const withoutNetworkRecorder = (command) =>
  command.method === 'Network.enable' ? { ...command, method: 'Network.disable' } : command

const NEW_PAGES = 3

const remove = (folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 5 })

/** Starts a new Chromium for each visit, so no run inherits a heap or compiled code from another. */
export function prepareBrowsers({ site, onProfile, isReleased }) {
  mkdirSync(CACHE, { recursive: true })
  const folder = mkdtempSync(join(CACHE, 'profiles-'))
  process.once('exit', () => remove(folder))
  const newProfile = () => mkdtempSync(join(folder, 'profile-'))
  const filledProfiles = new Map()
  let version

  /** Gives `work` the browser's context, and a function that loads the contestant in a page of it. */
  async function inBrowser(profile, contestant, work) {
    const script = await site.script(contestant, isReleased)
    const child = spawnChromium(profile, [], withoutNetworkRecorder)
    try {
      const browser = await chromium.connectOverCDP(child.transport)
      version = browser.version()
      return await work(browser.contexts()[0], (page) =>
        openTab({ page, origin: site.origin, script, onProfile }),
      )
    } finally {
      // Chromium takes the end of its pipe for an order to exit, and flushes the profile first.
      child.transport.close()
      await child.exited
    }
  }

  const visitWith = (profile, contestant, work) =>
    inBrowser(profile, contestant, async (context, load) =>
      work(await load(context.pages()[0] ?? (await context.waitForEvent('page')))),
    )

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
      return work && visitWith(filledProfiles.get(store), contestant, work)
    },
    /**
     * Runs `work` in several new pages of one browser, one page at a time, on a profile that `returnVisit` has filled.
     * Gives the results of all but the first, which is the one that finds the browser just started.
     */
    inNewPages: (contestant, store, work) =>
      inBrowser(filledProfiles.get(store), contestant, async (context, load) => {
        const results = []
        while (results.length <= NEW_PAGES) {
          const page = await context.newPage()
          results.push(await work(await load(page)))
          await page.close()
        }
        return results.slice(1)
      }),
    version: () => version,
  }
}
