import { randomUUID } from 'node:crypto'
import { spawnChromium } from '../../scripts/chromium-process.mjs'
import { onCleanup } from './cleanup.mjs'
import { hide } from './page-state.mjs'
import { tempDir } from './temp-dir.mjs'
import { until } from './wait.mjs'

/** Playwright asks for focus emulation on every page, and a page that has it never hides or freezes. */
const withoutFocusEmulation = (command) =>
  command.method === 'Emulation.setFocusEmulationEnabled'
    ? { ...command, params: { enabled: false } }
    : command

/** Chromium with a profile on disk. Pass an earlier browser's `profileDir` to start on its data. */
export async function launchBrowser({ profileDir = tempDir(), args = [] } = {}) {
  const { chromium } = await import('playwright-core')
  const child = spawnChromium(profileDir, args, withoutFocusEmulation)
  onCleanup(child.kill)
  const connection = await chromium.connectOverCDP(child.transport).catch((cause) => {
    const remedy = 'Set CHROMIUM_PATH to a Chromium that runs here, or to "download".'
    throw new Error(`${child.path} did not start. ${remedy}\n${child.log()}`, { cause })
  })
  const [context] = connection.contexts()
  const cdp = await connection.newBrowserCDPSession()
  const pageErrors = []
  context.on('weberror', (event) => pageErrors.push(event.error()))

  /** Each page gets its own window, so that it is shown and hidden apart from the others. */
  async function newPage(url, { hidden = false } = {}) {
    const marker = `about:blank#${randomUUID()}`
    await cdp.send('Target.createTarget', { url: marker, newWindow: true })
    const page = await until(() => context.pages().find((candidate) => candidate.url() === marker))
    if (hidden) await hide(page)
    if (url) await page.goto(url)
    return page
  }

  /** An orderly exit, which flushes the profile. */
  async function close() {
    // The browser may be gone before it answers.
    await cdp.send('Browser.close').catch(() => {})
    await child.exited
  }

  return {
    context,
    cdp,
    profileDir,
    pid: child.pid,
    pageErrors,
    newPage,
    close,
    /** SIGKILL for the browser and all its processes. */
    kill: child.kill,
    /** Kills it if it still runs, and resolves to a new browser on the same profile. */
    async relaunch() {
      await child.kill()
      return launchBrowser({ profileDir, args })
    },
  }
}
