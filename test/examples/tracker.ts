import { expect } from 'vitest'
import { onCleanup } from '../support'

/** A window in which `user` has signed in. Its `problems` are what React or the app logged or threw. */
export async function signIn(browser, url, user) {
  await browser.context.clearCookies()
  const page = await browser.newPage()
  onCleanup(() => page.close())
  const problems = []
  page.on('pageerror', (error) => problems.push(error.message))
  page.on('console', (message) => {
    if (['warning', 'error'].includes(message.type())) problems.push(message.text())
  })
  await page.goto(url)
  await page.getByRole('button', { name: `Sign in as ${user}` }).click()

  const row = (title) => page.getByRole('region', { name: 'Issues' }).locator('li', { hasText: title })
  const tracker = {
    page,
    problems,
    row,
    button: (name) => page.getByRole('button', { name, exact: true }),
    open: (title) => row(title).getByRole('link').click(),
    showsStatus: (text) =>
      expect.poll(() => page.getByRole('status').textContent(), { timeout: 30_000 }).toBe(text),
    numberOf: async (title) => Number((await row(title).locator('.number').textContent()).slice(1)),
    /** The projects of which this user has a store on the device. */
    async storedProjects() {
      const databases = await page.evaluate(() => indexedDB.databases())
      const own = databases.filter(({ name }) => name.includes(`tracker:${user}`))
      return own.map(({ name }) => /sync\/([\w-]+)/.exec(name)[1]).sort()
    },
    async add(title) {
      await page.getByLabel('New issue').fill(title)
      await page.keyboard.press('Enter')
      await row(title).waitFor()
    },
    async comment(text) {
      await page.getByLabel('New comment').fill(text)
      await tracker.button('Comment').click()
    },
    /** The headers with which its database calls the server. */
    async headers() {
      const cookies = await browser.context.cookies()
      return {
        cookie: cookies.map(({ name, value }) => `${name}=${value}`).join('; '),
        'x-tracker-user': user,
      }
    },
  }
  await tracker.showsStatus('Live')
  return tracker
}
