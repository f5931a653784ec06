import { expect } from 'vitest'
import { onCleanup, tempDir, until } from '../support'
import { startExample } from './programs'

/** Starts two instances of the tracker on one log. */
export async function startTracker(env = {}) {
  const args = ['--port', '0', '--instances', '2', '--data', tempDir()]
  const command = startExample('tracker', args, { DATABASE_URL: undefined, ...env })
  // A first start installs Next.js, and each one builds the app.
  const isUp = () => command.stdout.includes('The tracker is at')
  await Promise.race([command.exited, until(isUp, { timeoutMs: 500_000, intervalMs: 200 })])
  const urls = command.stdout.match(/http:\/\/\S+/g)
  expect(urls, command.stderr).toHaveLength(2)
  return { command, urls }
}

/** A tab of the tracker. Its `problems` are what React or the app logged or threw. */
export async function openTab(browser, url) {
  const page = await browser.newPage()
  onCleanup(() => page.close())
  const problems = []
  page.on('pageerror', (error) => problems.push(error.message))
  page.on('console', (message) => {
    if (['warning', 'error'].includes(message.type())) problems.push(message.text())
  })
  page.on('dialog', (dialog) => dialog.accept())
  await page.goto(url)

  const list = page.getByRole('region', { name: 'Issues' })
  const row = (title) => list.locator('li', { hasText: title })
  const editor = page.getByLabel('Description')
  const tab = {
    page,
    problems,
    row,
    editor,
    notices: page.locator('.notice'),
    button: (name) => page.getByRole('button', { name, exact: true }),
    field: (name) => page.getByLabel(name, { exact: true }),
    titles: () => list.locator('li strong').allTextContents(),
    activity: () =>
      page.locator('.activity li').evaluateAll((all) => all.map((li) => li.textContent.split(' · ')[0])),
    numberOf: async (title) => Number((await row(title).locator('.number').textContent()).slice(1)),
    showsStatus: (text) =>
      expect.poll(() => page.getByRole('status').textContent(), { timeout: 30_000 }).toMatch(text),
    isSynced: () => tab.showsStatus(/^Live$/),
    workOffline: (isOn) => page.getByLabel('Work offline').setChecked(isOn),
    /** Without the others' cursors, which are in the text. */
    description: () =>
      editor.locator('.cm-line').evaluateAll((lines) =>
        lines
          .map((line) => {
            const copy = line.cloneNode(true)
            for (const widget of copy.querySelectorAll('.cm-ySelectionCaret, .cm-placeholder'))
              widget.remove()
            return copy.textContent
          })
          .join('\n'),
      ),
    workerIsReady: () => page.waitForFunction(() => navigator.serviceWorker.controller),
    async signIn(user) {
      await tab.button(`Sign in as ${user}`).click()
      await page.getByRole('navigation').waitFor()
    },
    /** Waits out the reload of a page whose HTML had this text. */
    forgets: (text) =>
      expect.poll(() => page.content().catch(() => text), { timeout: 30_000 }).not.toContain(text),
    async signOut() {
      await tab.button('Sign out').click()
      await tab.forgets('snapshot')
      await page.getByRole('heading', { name: 'Sign in' }).waitFor()
    },
    async visit(name) {
      await page.getByRole('navigation').getByRole('link', { name }).click()
      await page.locator('h1', { hasText: name }).waitFor()
    },
    async open(title) {
      await row(title).getByRole('link').click()
      await expect.poll(() => tab.field('Title').inputValue()).toBe(title)
      await editor.waitFor()
    },
    async add(title, button = 'Add') {
      await page.getByLabel('New issue').fill(title)
      await tab.button(button).click()
      await row(title).waitFor()
    },
    async comment(text) {
      await page.getByLabel('New comment').fill(text)
      await tab.button('Comment').click()
    },
    /** Makes a project with these others in it, and shows it. */
    async addProject(name, roles = {}) {
      await tab.visit('New project')
      await page.getByLabel('Project name').fill(name)
      await tab.button('Create').click()
      await page.getByRole('link', { name: 'Members' }).click()
      for (const [user, role] of Object.entries(roles)) {
        await tab.field('Person').selectOption(user)
        await tab.field('Their role').selectOption(role)
        await tab.button('Add').click()
        await tab.field(`Role of ${user}`).waitFor()
      }
      await tab.visit(name)
    },
    /** All that the origin keeps in IndexedDB, localStorage and caches of pages, as text. */
    stored: () =>
      page.evaluate(async () => {
        const resultOf = (request) =>
          new Promise((resolve) => (request.onsuccess = () => resolve(request.result)))
        const parts = [{ ...localStorage }, await (await caches.match('/'))?.text()]
        for (const { name } of await indexedDB.databases()) {
          const database = await resultOf(indexedDB.open(name))
          for (const store of database.objectStoreNames)
            parts.push(await resultOf(database.transaction(store).objectStore(store).getAll()))
          database.close()
        }
        return JSON.stringify(parts)
      }),
    async headers() {
      const cookies = await browser.context.cookies()
      return { cookie: cookies.map(({ name, value }) => `${name}=${value}`).join('; ') }
    },
  }
  return tab
}

/** A tab in which `user` has signed in, on a device that has nothing stored. */
export async function signIn(browser, url, user) {
  await browser.context.clearCookies()
  const blank = await browser.newPage()
  const cdp = await browser.context.newCDPSession(blank)
  await cdp.send('Storage.clearDataForOrigin', { origin: url, storageTypes: 'indexeddb,local_storage' })
  await blank.close()
  const tab = await openTab(browser, url)
  await tab.signIn(user)
  await tab.isSynced()
  return tab
}
