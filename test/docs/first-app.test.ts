import { expect, test, vi } from 'vitest'
import { launchBrowser, serve, until } from '../support'
import { filesOf, readmeApp } from './vite-app'

vi.setConfig({ testTimeout: 180_000 })

async function visit(url) {
  const browser = await launchBrowser()
  const page = await browser.newPage()
  const complaints = []
  page.on('console', (message) => /warning|error/.test(message.type()) && complaints.push(message.text()))
  page.on('pageerror', (error) => complaints.push(error.message))
  await page.goto(url, { timeout: 90_000 })
  return {
    page,
    complaints,
    press: (name) => page.getByRole('button', { name }).first().click(),
    shows: (text) => expect.poll(() => page.textContent('#root'), { timeout: 60_000 }).toContain(text),
  }
}

test("the README's app syncs two browsers under Vite with no warning or error, over hot reloads too", async () => {
  const { startVite, edit } = await readmeApp()
  const vite = await startVite()
  const users = [await visit(vite.url), await visit(vite.url)]
  const [first, second] = users
  await first.shows('live, 0 pending')
  await first.press('Add')
  await second.page.getByRole('checkbox').click()
  await first.page.getByRole('checkbox', { checked: true }).waitFor()

  await first.page.evaluate(() => (window.sameDocument = true))
  for (const [from, to] of [
    ['Add', 'New'],
    ['New', 'More'],
  ]) {
    edit('src/App.tsx', `>${from}<`, `>${to}<`)
    await first.press(to)
  }
  for (const { page, shows, complaints } of users) {
    await expect.poll(() => page.getByRole('checkbox').count()).toBe(3)
    await shows('live, 0 pending')
    expect(complaints).toEqual([])
  }
  expect(await first.page.evaluate(() => window.sameDocument)).toBe(true)
  expect(vite.stderr).toBe('')
})

test("the first guide's likes add up after both browsers were offline and reloaded", async () => {
  const { startVite, save } = await readmeApp()
  save(filesOf('docs/getting-started.md'))
  const vite = await startVite()
  const users = [await visit(vite.url), await visit(vite.url)]
  await users[0].press('Add')
  for (const { shows, complaints } of users) {
    await shows('live, 0 pendingAddSomething to do 0 likes')
    expect(complaints).toEqual([])
  }

  await vite.stop()
  for (const { page, press, shows } of users) {
    await press('likes')
    await shows('offline, 1 pendingAddSomething to do 1 likes')
    await page.route('**/api/sync?*', (route) => route.abort())
    await page.route('**/api/sync', (route) => route.abort())
  }
  const reloads = users.map(({ page }) => page.waitForEvent('load', { timeout: 90_000 }))
  await startVite()
  await Promise.all(reloads)
  for (const { shows } of users) await shows('offline, 1 pendingAddSomething to do 1 likes')
  for (const { page } of users) await page.unrouteAll()
  for (const { shows } of users) await shows('live, 0 pendingAddSomething to do 2 likes')
})

test('the guides lead to a shared list with sign-in and sign-out, whose queued writes outlast a renamed field', async () => {
  const { save, edit, build, run } = await readmeApp()
  save({ ...filesOf('docs/getting-started.md'), ...filesOf('docs/server.md') })
  // The steps that the guide to the server gives in words.
  edit('server/sync.ts', 'streamOf(user), user', "streamOf('team'), user")
  edit('src/App.tsx', 'todos.insert(', 'db.mutate.add(')
  edit('src/main.tsx', '<App />', '<SignedIn><App /></SignedIn>')
  edit('src/main.tsx', 'import App', "import { SignedIn } from './SignedIn'\nimport App")

  const { url, port, stop: freePort } = await serve(() => {})
  await freePort()
  async function deploy() {
    await build()
    const server = run(['--import', 'tsx', 'server/main.ts'], {
      PORT: port,
      SESSION_SECRET: 'secret',
      PASSWORD: 'open',
    })
    await until(() => fetch(url), { timeoutMs: 60_000 })
    return server
  }
  const firstRelease = await deploy()
  const users = [await visit(url), await visit(url)]
  for (const [index, { page, press, shows, complaints }] of users.entries()) {
    await page.fill('[name=user]', `user-${index}`)
    await page.fill('[name=password]', 'open')
    await press('Sign in')
    await shows('live, 0 pending')
    expect(complaints).toEqual([])
  }
  await users[0].press('Add')
  await Promise.all(users.map(({ press }) => press('likes')))
  for (const { shows } of users) await shows('0 pendingAddSomething to do 2 likes')

  await firstRelease.stop()
  await users[1].press('Add')
  for (const { page, press } of users) {
    await press('likes')
    await page.goto('about:blank')
  }
  save(filesOf('docs/schema-changes.md'))
  edit('src/mutators.ts', 'insert({ id, text })', 'insert({ id, title: text })')
  edit('src/App.tsx', '{ id, text, likes }', '{ id, title: text, likes }')
  await deploy()
  for (const { page } of users) await page.goto(url)
  for (const { shows } of users)
    await shows('live, 0 pendingAddSomething to do 4 likesSomething to do 0 likes')

  const [{ page, press }] = users
  const otherTab = await page.context().newPage()
  await otherTab.goto(url)
  await otherTab.getByText('4 likes').waitFor()
  await page.bringToFront()
  // The store fails until the user has been told, and has asked to try again.
  await page.evaluate(() => {
    const ask = window.confirm.bind(window)
    indexedDB.deleteDatabase = () => {
      throw new Error('Injected by the test.')
    }
    window.confirm = (text) => Reflect.deleteProperty(indexedDB, 'deleteDatabase') && ask(text)
  })
  const questions: string[] = []
  page.on('dialog', (dialog) => (questions.push(dialog.message()), dialog.accept()))
  await Promise.all([page.waitForEvent('load'), press('Sign out')])
  expect(questions).toEqual([expect.stringContaining('still on this device')])
  for (const tab of [page, otherTab]) await tab.getByRole('button', { name: 'Sign in' }).waitFor()
  expect([await page.evaluate(() => indexedDB.databases()), await page.context().cookies()]).toEqual([[], []])
})
