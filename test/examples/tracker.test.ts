import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { launchBrowser, onCleanup, tempDir, until } from '../support'
import { sendRequest } from '../support/http.mjs'
import { startExample } from './programs'
import { signIn } from './tracker'

const SEEDED = 'Add a dark theme'
const ONLY_ANNS = 'Draft the announcement'

let command, urls, browsers
beforeAll(async () => {
  command = startExample('tracker', ['--port', '0', '--instances', '2', '--data', tempDir()])
  // A first start installs Next.js, and each one builds the app.
  const isUp = () => command.stdout.includes('The tracker is at')
  await Promise.race([command.exited, until(isUp, { timeoutMs: 500_000, intervalMs: 200 })])
  urls = command.stdout.match(/http:\/\/\S+/g)
  expect(urls, command.stderr).toHaveLength(2)
  browsers = [await launchBrowser(), await launchBrowser()]
}, 560_000)

/** Each has a browser and an instance of the server to itself. */
const twoUsers = (second = 'ben') =>
  Promise.all(['ann', second].map((user, index) => signIn(browsers[index], urls[index], user)))

const eventsOf = async (user, project = 'website') =>
  (await fetch(`${urls[0]}/api/sync/${project}?offset=-1`, { headers: await user.headers() })).json()

test('two users make issues offline, reconnect together through two instances, and get distinct numbers', async () => {
  const users = await twoUsers()
  const setOffline = (offline) => Promise.all(browsers.map(({ context }) => context.setOffline(offline)))
  const titles = [1, 2, 3].flatMap((count) => [`Offline ${count} of ann`, `Offline ${count} of ben`])
  onCleanup(() => setOffline(false))
  await setOffline(true)
  for (const [index, title] of titles.entries()) await users[index % 2].add(title)
  for (const user of users) await user.showsStatus('Offline · 3 to sync')
  expect(await users[0].row(titles[0]).textContent()).toContain('Not synced')

  await setOffline(false)
  const [anns, bens] = await Promise.all(users.map((user) => Promise.all(titles.map(user.numberOf))))
  expect(anns).toEqual(bens)
  // The samples have 1 to 4.
  expect(anns.toSorted((a, b) => a - b)).toEqual([5, 6, 7, 8, 9, 10])
  for (const user of users) await user.showsStatus('Live')
  const written = (await eventsOf(users[0])).map(({ value }) => value?.title)
  expect(written.filter((title) => titles.includes(title)).sort()).toEqual(titles)
})

test('votes, labels and comments of two users add up', async () => {
  const [ann, ben] = await twoUsers()
  await ann.add('Shared')
  for (const user of [ann, ben]) await user.open('Shared')
  await ben.page.getByLabel('Work offline').check()
  for (const [user, label] of [
    [ann, 'bug'],
    [ben, 'docs'],
  ]) {
    await user.row('Shared').getByRole('button').click()
    await user.button(label).click()
    await user.comment(`<b>${label}</b>, I think`)
  }
  await ann.showsStatus('Live')
  await ben.page.getByLabel('Work offline').uncheck()

  for (const { row, page } of [ann, ben]) {
    await expect.poll(() => row('Shared').getByRole('button').textContent()).toBe('2')
    await expect.poll(() => row('Shared').locator('.chip').allTextContents()).toEqual(['bug', 'docs'])
    await expect
      .poll(() => page.locator('.comments li p').allTextContents())
      .toEqual(['<b>bug</b>, I think', '<b>docs</b>, I think'])
  }
  expect([...ann.problems, ...ben.problems]).toEqual([])
})

test('typing keeps the caret, and is sent as far fewer writes than keys', async () => {
  const [ann, ben] = await twoUsers()
  await ann.add('Typed')
  for (const user of [ann, ben]) await user.open('Typed')
  const before = (await eventsOf(ann)).length
  const middle = 'one key after another, in the middle'
  await ann.page.getByLabel('Description').pressSequentially('()')
  await ann.page.keyboard.press('ArrowLeft')
  await ann.page.keyboard.type(middle)
  await expect.poll(() => ben.page.getByLabel('Description').inputValue()).toBe(`(${middle})`)
  const updates = (await eventsOf(ann)).slice(before).filter(({ type }) => type === 'issue')
  expect(updates.length).toBeLessThan(middle.length / 3)
})

test('a refused write is shown with its reason and its text, and can be retried', async () => {
  const [ann, ben] = await twoUsers()
  await ann.add('Settled')
  for (const user of [ann, ben]) await user.open('Settled')
  await ben.page.getByLabel('Work offline').check()
  await ben.comment('One more thought')
  await ann.button('Close').click()
  await ann.showsStatus('Live')
  await ben.page.getByLabel('Work offline').uncheck()

  const notice = ben.page.locator('.notice')
  expect(await notice.textContent()).toContain('Your comment was not saved. “Settled” has been closed.')
  expect(await notice.textContent()).toContain('One more thought')
  expect(await ben.page.locator('.comments li').count()).toBe(0)

  await ben.button('Reopen').click()
  await ben.button('Retry').click()
  await ann.page.getByText('One more thought').waitFor()
  expect(await notice.count()).toBe(0)
})

test('a guest follows the project, and has nothing to write with', async () => {
  const [ann, cleo] = await twoUsers('cleo')
  await ann.add('For guests to read')
  await cleo.open('For guests to read')
  expect(await cleo.page.getByLabel('Description').isEditable()).toBe(false)
  expect(await cleo.page.locator('main button:enabled').allTextContents()).toEqual(['open', 'closed'])
})

test('a member who has become a guest has a write refused, and keeps the project', async () => {
  const [ann, ben] = await twoUsers()
  await ben.page.getByLabel('Work offline').check()
  await ben.add('Too late')
  await ann.page.getByRole('link', { name: 'Members' }).click()
  const bensRole = ann.page.locator('.members li', { hasText: 'ben' }).getByRole('button')
  await bensRole.filter({ hasText: 'Make guest' }).click()
  await bensRole.filter({ hasText: 'Make member' }).waitFor()
  await ben.page.getByLabel('Work offline').uncheck()

  expect(await ben.page.locator('.notice').textContent()).toMatch(/not saved.*read.*Too late/)
  await ben.showsStatus('Live')
  expect(await ben.storedProjects()).toEqual(['website'])
  await bensRole.filter({ hasText: 'Make member' }).click()
  await bensRole.filter({ hasText: 'Make guest' }).waitFor()
  await ben.button('Retry').click()
  await ben.numberOf('Too late')
})

test('a new name becomes an account, whose projects start empty', async () => {
  await browsers[1].context.clearCookies()
  const page = await browsers[1].newPage(urls[1])
  onCleanup(() => page.close())
  async function enter(user, password) {
    await page.getByLabel('Name', { exact: true }).fill(user)
    await page.getByLabel('Password').fill(password)
    await page.getByRole('button', { name: 'Continue' }).click()
  }
  await enter('ann', 'not her password')
  await page.getByText('That is not the password for this name.').waitFor()
  await enter('dana', 'her own password')
  await page.getByLabel('Project name').fill('<i>Garden</i>')
  await page.getByRole('button', { name: 'Create' }).click()
  await page.getByRole('heading', { name: '<i>Garden</i>' }).waitFor()
  await page.getByLabel('New issue').fill('First')
  await page.keyboard.press('Enter')
  expect(await page.locator('.issues .number').textContent()).toBe('#1')
})

test('the first HTML holds the rows, and never those of another user', async () => {
  const [ann, ben] = await twoUsers()
  async function load(user, project) {
    const headers = user ? await user.headers() : {}
    const response = await fetch(`${urls[0]}/projects/${project}`, { headers, redirect: 'manual' })
    expect(response.headers.get('cache-control')).toContain('no-store')
    return { status: response.status, html: await response.text() }
  }
  const round = () =>
    Promise.all([
      load(ann, 'winter-launch'),
      load(ben, 'website'),
      load(ben, 'winter-launch'),
      load(null, 'website'),
    ])

  for (const [anns, bens, denied, signedOut] of await Promise.all([round(), round(), round()])) {
    expect(anns.html).toContain(`<strong>${ONLY_ANNS}</strong>`)
    expect(bens.html).toContain(`<strong>${SEEDED}</strong>`)
    expect([denied.status, signedOut.status]).toEqual([404, 307])
    for (const { html } of [bens, denied, signedOut]) expect(html).not.toContain(ONLY_ANNS)
    for (const { html } of [anns, denied, signedOut]) expect(html).not.toContain(SEEDED)
  }

  const read = async (headers) =>
    (await fetch(`${urls[0]}/api/sync/winter-launch?offset=-1`, { headers })).status
  expect(await read(await ben.headers())).toBe(403)
  // A tab that ben left open, in a browser in which ann has since signed in.
  expect(await read({ ...(await ann.headers()), 'x-tracker-user': 'ben' })).toBe(401)
})

test('it hydrates that HTML in place and with no warning, also over a store that differs', async () => {
  const ann = await signIn(browsers[0], urls[0], 'ann')
  await ann.open(SEEDED)
  await ann.page.getByLabel('Work offline').check()
  await ann.add('Only on this device')
  await ann.page.addInitScript(() => {
    const countRemovals = (changes) => {
      for (const node of changes.flatMap(({ removedNodes }) => [...removedNodes])) {
        if (node.matches?.('.issues li') || node.querySelector?.('.issues li')) window.removedRows++
      }
    }
    window.removedRows = 0
    new MutationObserver(countRemovals).observe(document, { childList: true, subtree: true })
  })
  await ann.page.reload()
  await ann.numberOf('Only on this device')
  expect(await ann.page.getByLabel('Title').inputValue()).toBe(SEEDED)
  expect(await ann.page.evaluate(() => window.removedRows)).toBe(0)
  expect(ann.problems).toEqual([])
})

test('SSE passes through Next.js at once, and is not gzipped', async () => {
  const ann = await signIn(browsers[0], urls[0], 'ann')
  const response = await sendRequest(`${urls[1]}/api/sync/website?offset=now&live=sse`, {
    headers: { ...(await ann.headers()), 'accept-encoding': 'gzip, deflate, br' },
  })
  onCleanup(() => response.destroy())
  let body = ''
  response.on('data', (chunk) => (body += chunk))
  expect(response.headers['content-type']).toContain('text/event-stream')
  expect(response.headers['content-encoding']).toBeUndefined()

  await ann.add('Straight through')
  await expect.poll(() => body, { timeout: 5000 }).toContain('Straight through')
  expect(response.readableEnded).toBe(false)
})

test('the writes of a project that is not open are sent, and signing out leaves nothing', async () => {
  const ann = await signIn(browsers[0], urls[0], 'ann')
  await ann.page.getByLabel('Work offline').check()
  await ann.add('Left behind')
  await ann.page.goto(`${urls[0]}/projects/winter-launch`)
  await expect.poll(async () => JSON.stringify(await eventsOf(ann))).toContain('Left behind')
  await expect.poll(ann.storedProjects).toEqual(['website', 'winter-launch'])

  ann.page.on('dialog', (dialog) => dialog.accept())
  await ann.button('Sign out').click()
  await ann.page.waitForURL('**/sign-in')
  expect(await ann.storedProjects()).toEqual([])
  expect(await ann.page.evaluate(() => Object.keys(localStorage))).toEqual([])
})

test('a user who loses access loses the stored rows, whether or not the project is open', async () => {
  const [ann, ben] = await twoUsers()
  const membersOf = (project) => ann.page.goto(`${urls[0]}/projects/${project}/members`)
  async function removeBen() {
    await ann.button('Remove ben').click()
    await ann.button('Remove ben').waitFor({ state: 'detached' })
  }
  await membersOf('winter-launch')
  await ann.page.getByLabel('User name').fill('ben')
  await ann.button('Add').click()
  await ann.button('Remove ben').waitFor()
  await ben.page.goto(`${urls[1]}/projects/winter-launch`)
  await ben.showsStatus('Live')
  await expect.poll(ben.storedProjects).toEqual(['website', 'winter-launch'])

  await removeBen()
  await ben.page.getByText('You no longer have access to Winter launch').waitFor({ timeout: 75_000 })
  expect(await ben.page.getByText(ONLY_ANNS).count()).toBe(0)
  await expect.poll(ben.storedProjects).toEqual(['website'])

  await membersOf('website')
  await removeBen()
  await ben.page.getByRole('link', { name: 'Continue' }).click()
  await ben.page.getByRole('heading', { name: 'New project' }).waitFor()
  await expect.poll(ben.storedProjects).toEqual([])
}, 120_000)

test('its sync code on the server is under 30 lines', () => {
  const lines = ['server/sync.ts', 'app/api/sync/[project]/route.ts']
    .flatMap((file) => readFileSync(join(root, 'examples/tracker', file), 'utf8').split('\n'))
    .filter(Boolean)
  expect(lines.length).toBeLessThan(30)
})

test('it listened on loopback, logged no error, and stops on Ctrl-C', async () => {
  expect(urls.map((url) => new URL(url).hostname)).toEqual(['127.0.0.1', '127.0.0.1'])
  expect(await command.ctrlC()).toBe(0)
  expect(command.stderr).toBe('')
  for (const url of urls) await expect(fetch(url)).rejects.toThrow()
})
