import { beforeAll, expect, test } from 'vitest'
import { notesRoutes } from '../../examples/api-writes/server/routes'
import { faults, isAppend, isSse, launchBrowser, serve, startProxy, startServer, until } from '../support'
import { openPage, showsStatus } from './board'
import { buildExample } from './programs'

let buildDir, profile, otherProfile
beforeAll(async () => {
  buildDir = await buildExample('api-writes')
  profile = await launchBrowser()
  otherProfile = await launchBrowser()
}, 150_000)

async function startNotes({ tokenMs = 60_000 } = {}) {
  const stream = await (await startServer()).createStream()
  let routes
  const restartApi = () => (routes = notesRoutes(buildDir, stream.url, tokenMs))
  restartApi()
  const web = await startProxy(await serve((request, response) => routes(request, response)))

  const post = (path, secret, body = {}) =>
    fetch(web.url + path, {
      method: 'POST',
      headers: { authorization: `Bearer ${secret}` },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    })
  const login = async (user) => (await (await post('/api/login', '', { user })).json()).secret
  async function visit(user, browser = profile) {
    const page = await openPage(browser, web.url)
    if (user) await type(page, user)
    await page.getByRole('button', { name: 'Log out' }).waitFor()
    return page
  }
  const texts = async () => (await stream.read()).map(({ value }) => value?.text)
  return { stream, web, restartApi, post, login, visit, texts }
}

async function type(page, text) {
  await page.getByRole('textbox').fill(text)
  await page.keyboard.press('Enter')
}
const click = (page, name) => page.getByRole('button', { name, exact: true }).click()
const notesOn = (page) => page.locator('.card p:first-child').allTextContents()
const isWrite = (request) => isAppend(request) && request.path === '/api/writes'
const addNote = (id, text) => ({ id: `write-${id}`, name: 'add', args: { id, text } })

const onDevice = (page) =>
  page.evaluate(async () => ({
    databases: await indexedDB.databases(),
    caches: await caches.keys(),
    keys: [...Object.keys(localStorage), ...Object.keys(sessionStorage)],
    cookies: document.cookie,
    locks: (await navigator.locks.query()).held,
  }))
const NOTHING = { databases: [], caches: [], keys: [], cookies: '', locks: [] }

test('a refused write is rolled back with the reason, and later writes go on', async () => {
  const notes = await startNotes()
  const [author, reader] = [await notes.visit('author'), await notes.visit('reader', otherProfile)]
  await type(author, 'Mine')
  await click(reader, 'Delete')
  await reader.getByRole('alert').getByText('Only author may delete this note.').waitFor()
  expect(await notesOn(reader)).toEqual(['Mine'])

  await type(reader, 'x'.repeat(81))
  await type(reader, 'Short')
  await reader.getByRole('alert').getByText('A note has at most 80 characters.').waitFor()
  await expect.poll(() => notesOn(author)).toEqual(['Short', 'Mine'])
  await showsStatus(reader, 'Live · SSE')
  expect(await notes.texts()).toEqual(['Mine', 'Short'])
})

test('a write whose reply is lost lands once', async () => {
  const notes = await startNotes()
  const page = await notes.visit('author')
  notes.web.once(isWrite, faults.dropReply())
  await type(page, 'Once')
  await expect
    .poll(() => notes.web.requests.filter(isWrite).map(({ status }) => status))
    .toEqual([undefined, 200])
  await showsStatus(page, 'Live · SSE')
  expect([await notes.texts(), await notesOn(page)]).toEqual([['Once'], ['Once']])
})

test('an expired token is renewed, and reading goes on', async () => {
  const notes = await startNotes({ tokenMs: 2000 })
  const page = await notes.visit('reader')
  const reads = (status) =>
    notes.web.requests.filter((request) => request.query.offset && request.status === status)
  await expect.poll(() => reads(401)).not.toEqual([])

  await notes.post('/api/writes', await notes.login('author'), addNote('1', 'After the renewal'))
  await expect.poll(() => notesOn(page)).toEqual(['After the renewal'])
  expect(reads(200).at(-1).headers.authorization).not.toBe(reads(401)[0].headers.authorization)
  expect(await page.textContent('main')).toMatch(/used so far: (?!1$)\d+$/)
})

test('logout leaves nothing on the device, in any tab, and ends the session', async () => {
  const notes = await startNotes()
  const page = await notes.visit('author')
  const otherTab = await notes.visit()
  await type(page, 'Private')
  await expect.poll(() => notes.texts()).toEqual(['Private'])
  await showsStatus(page, 'Live · SSE')
  expect((await onDevice(page)).databases).not.toEqual([])
  const { secret } = await page.evaluate(() => JSON.parse(localStorage['notes:session']))

  await click(page, 'Log out')
  for (const tab of [page, otherTab]) await tab.getByRole('button', { name: 'Sign in' }).waitFor()
  await expect.poll(() => onDevice(page)).toEqual(NOTHING)
  await expect.poll(() => notes.web.open()).toEqual([])
  await expect.poll(async () => (await notes.post('/api/token', secret)).status).toBe(401)
  expect(profile.pageErrors).toEqual([])
})

test('logout asks before it deletes unsent writes, and works offline', async () => {
  const notes = await startNotes()
  const page = await notes.visit('author')
  await showsStatus(page, 'Live · SSE')
  await notes.web.down()
  await type(page, 'Unsent')

  await click(page, 'Log out')
  await page.getByText('Some changes have not reached the server').waitFor()
  expect(await notesOn(page)).toEqual(['Unsent'])
  await click(page, 'Log out anyway')
  await page.getByRole('button', { name: 'Sign in' }).waitFor()
  await expect.poll(() => onDevice(page)).toEqual(NOTHING)
})

test('a session that ends keeps its unsent writes for the next sign-in', async () => {
  const notes = await startNotes()
  const page = await notes.visit('author')
  await showsStatus(page, 'Live · SSE')
  // The status is live once caught up. An SSE request still on its way would end the session before the write.
  await until(() => notes.web.open(isSse).some(({ status }) => status === 200))
  notes.restartApi()
  await type(page, 'Waiting')
  await page.getByRole('button', { name: 'Sign in' }).waitFor()
  await type(page, 'author')
  await expect.poll(() => notes.texts()).toEqual(['Waiting'])
})

test('the server drops a repeated write id, also at the same moment and after a restart', async () => {
  const notes = await startNotes()
  const send = async () =>
    (await notes.post('/api/writes', await notes.login('author'), addNote('1', 'Once'))).json()
  const replies = await Promise.all([send(), send()])
  notes.restartApi()
  replies.push(await send())

  const events = await notes.stream.read()
  expect(events.map(({ value }) => value)).toEqual([{ id: '1', text: 'Once', author: 'author' }])
  expect(replies).toEqual(Array(3).fill({ txid: events[0].headers.txid }))
})

test('the server checks the user and the input, and a read token cannot write', async () => {
  const { post, login, stream } = await startNotes()
  const session = await login('author')
  const { token } = await (await post('/api/token', session)).json()
  const answer = async (...args) => {
    const response = await post(...args)
    return `${response.status} ${await response.text()}`
  }
  expect(await answer('/v1/stream/notes', token, [{}])).toMatch(/^405 Browsers only read/)
  expect(await answer('/api/writes', token, addNote('1', 'Hi'))).toMatch(/^401 The session/)
  expect(await answer('/api/writes', session, addNote('1', ''))).toBe('400 A note cannot be empty.')
  expect(await answer('/api/writes', session, '{')).toBe('400 The request is not JSON.')
  expect(await answer('/api/writes', session, addNote('1', 'x'.repeat(100_000)))).toMatch(/^413/)
  expect(await stream.read()).toEqual([])
})
