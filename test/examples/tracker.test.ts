import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { createStreamDB } from 'streamdb'
import { beforeAll, describe, expect, test } from 'vitest'
import { state } from '../../examples/tracker/shared/schema'
import { root } from '../../scripts/paths.mjs'
import { startPostgres } from '../../scripts/postgres.mjs'
import { launchBrowser, onCleanup } from '../support'
import { sendRequest } from '../support/http.mjs'
import { openTab, signIn, startTracker } from './tracker'

const SEEDED = 'Add a dark theme'
const ONLY_ANNS = 'Write the announcement'
const ANNS_DRAFT = 'Rethink the navigation'

const eventually = (read) => expect.poll(read, { timeout: 20_000 })

let command, urls, browsers
beforeAll(async () => {
  ;({ command, urls } = await startTracker())
  browsers = [await launchBrowser(), await launchBrowser()]
}, 560_000)

/** Each has a browser and an instance of the server to itself. */
const twoUsers = (second = 'ben', at = urls) =>
  Promise.all(['ann', second].map((user, index) => signIn(browsers[index], at[index], user)))

/** Ann and Ben, in a new project that has one issue, which both have open. */
async function onOneIssue(project, title, at = urls) {
  const [ann, ben] = await twoUsers('ben', at)
  await ann.addProject(project, { ben: 'member' })
  await ann.add(title)
  await ben.visit(project)
  for (const user of [ann, ben]) await user.open(title)
  return [ann, ben]
}

const get = async (user, path) => fetch(urls[0] + path, { headers: await user.headers() })
const streamOf = async (user) => (await get(user, '/api/sync?offset=-1')).text()
const openIssueOf = ({ page }) => new URL(page.url()).searchParams.get('issue')

async function cutNetwork(browser) {
  onCleanup(() => browser.context.setOffline(false))
  await browser.context.setOffline(true)
  return () => browser.context.setOffline(false)
}

describe('issues', () => {
  test('two users make them offline, reconnect through two instances, and get distinct numbers', async () => {
    const users = await twoUsers()
    const titles = [1, 2, 3].flatMap((count) => [`Offline ${count} of ann`, `Offline ${count} of ben`])
    const restores = await Promise.all(browsers.map(cutNetwork))
    for (const [index, title] of titles.entries()) await users[index % 2].add(title)
    for (const user of users) await user.showsStatus('Offline · 3 to sync')
    expect(await users[0].row(titles[0]).textContent()).toContain('Not synced')

    await Promise.all(restores.map((restore) => restore()))
    const [anns, bens] = await Promise.all(users.map((user) => Promise.all(titles.map(user.numberOf))))
    expect(anns).toEqual(bens)
    // The samples have 1 to 5.
    expect(anns.toSorted((a, b) => a - b)).toEqual([6, 7, 8, 9, 10, 11])
  })

  test('votes, labels and comments of two users add up', async () => {
    const [ann, ben] = await onOneIssue('Work: sums', 'Shared')
    await ben.workOffline(true)
    for (const [user, label] of [
      [ann, 'bug'],
      [ben, 'docs'],
    ]) {
      await user.row('Shared').locator('.vote').click()
      await user.button(label).click()
      await user.comment(`<b>${label}</b>, I think`)
    }
    await ann.isSynced()
    await ben.workOffline(false)

    for (const { row, page } of [ann, ben]) {
      await eventually(() => row('Shared').locator('.vote').textContent()).toBe('2')
      await eventually(() => row('Shared').locator('.chip').allTextContents()).toEqual(['bug', 'docs'])
      await eventually(() => page.locator('.comments li p').allTextContents()).toEqual([
        '<b>bug</b>, I think',
        '<b>docs</b>, I think',
      ])
      expect(await row('Shared').textContent()).toContain('2 comments')
    }
    expect([...ann.problems, ...ben.problems]).toEqual([])
  })

  test('they are ordered by dragging and by the arrow keys, which keep the focus', async () => {
    const [ann, ben] = await onOneIssue('Work: order', 'Four')
    for (const title of ['Three', 'Two', 'One']) await ann.add(title)
    await ann.row('One').dragTo(ann.row('Three'))
    await eventually(ben.titles).toEqual(['Two', 'Three', 'One', 'Four'])
    await ann.row('Four').dragTo(ann.row('Two'))
    await eventually(ben.titles).toEqual(['Four', 'Two', 'Three', 'One'])

    await ben.row('Four').getByRole('button', { name: 'Reorder' }).focus()
    for (const key of ['Up', 'Down', 'Down', 'Down', 'Down', 'Up'])
      await ben.page.keyboard.press(`Arrow${key}`)
    await eventually(ann.titles).toEqual(['Two', 'Three', 'Four', 'One'])
  })

  test('a comment that is being written outlasts another issue and a reload, and is private', async () => {
    const [ann, ben] = await onOneIssue('Work: thoughts', 'First')
    await ann.add('Second')
    await ann.field('New comment').pressSequentially('Half thought')
    await ann.page.keyboard.press('Home')
    await ann.page.keyboard.type('A: ')
    await ann.open('Second')
    expect(await ann.field('New comment').inputValue()).toBe('')
    await ann.open('First')
    expect(await ann.field('New comment').inputValue()).toBe('A: Half thought')
    await ann.isSynced()
    await ann.page.reload()
    await eventually(() => ann.field('New comment').inputValue()).toBe('A: Half thought')
    expect(await streamOf(ben)).not.toContain('Half thought')
  })

  test('an assignment and a comment reach the inbox, and My issues runs across projects', async () => {
    const [ann, ben] = await onOneIssue('Work: news', 'For Ben')
    await ann.field('Assignee').selectOption('ben')
    await ann.comment('Over to you')
    await ben.visit('Inbox')
    const news = ben.page.locator('.inbox li', { hasText: 'For Ben' })
    await eventually(() => news.locator('.grow').allTextContents()).toEqual([
      'ann commented on For Ben',
      'ann assigned you For Ben',
    ])
    await news.first().getByRole('link').click()
    await ben.page.getByText('Over to you').waitFor()
    await ben.visit('Inbox')
    expect(await news.locator('.count').count()).toBe(1)

    await ben.visit('My issues')
    expect(await ben.row('For Ben').textContent()).toContain('Work: news')
    expect(await ben.row(SEEDED).textContent()).toContain('Website')
    expect(await ben.titles()).not.toContain('Write the page on pricing')
    expect(await streamOf(ann)).not.toContain('"reason":"assigned"')
  })
})

describe('descriptions', () => {
  test('two people type at once, see each other, and lose no letter, also offline', async () => {
    // On SQLite, presence stays within an instance.
    const [ann, ben] = await onOneIssue('Work: text', 'Together', [urls[0], urls[0]])
    await ann.page.getByRole('img', { name: 'ben is looking' }).waitFor()
    await ann.editor.pressSequentially('|')
    await eventually(ben.description).toBe('|')
    await ann.editor.press('Home')
    await ben.editor.press('End')
    await Promise.all([ann.page.keyboard.type('from the left'), ben.page.keyboard.type('from the right')])
    for (const user of [ann, ben]) await eventually(user.description).toBe('from the left|from the right')
    await eventually(() => ann.editor.locator('.cm-ySelectionInfo').allTextContents()).toEqual(['ben'])

    await ben.workOffline(true)
    await ann.page.getByRole('img', { name: 'ben is looking' }).waitFor({ state: 'detached' })
    await ben.editor.press('End')
    await ben.page.keyboard.type('\nin a tunnel')
    await ann.page.keyboard.type(' side')
    await ben.showsStatus('to sync')
    await ben.page.reload()
    await eventually(ben.description).toContain('in a tunnel')
    await ben.workOffline(false)
    for (const user of [ann, ben])
      await eventually(user.description).toBe('from the left side|from the right\nin a tunnel')
    await eventually(ann.activity).toContain('ben edited the description')
    expect([...ann.problems, ...ben.problems]).toEqual([])
  })
})

describe('who sees what', () => {
  test('a draft is its author’s until it is published, and so is its past', async () => {
    const [ann, ben] = await twoUsers()
    await ann.add('Half-baked', 'Draft')
    await ann.visit('Drafts')
    expect(await ann.titles()).toEqual(['Half-baked', ANNS_DRAFT])
    await ann.open('Half-baked')
    await ann.button('bug').click()
    await ann.field('Assignee').selectOption('ben')
    await ann.field('Title').fill('Baked')
    await ann.isSynced()
    expect(await streamOf(ben)).not.toContain(openIssueOf(ann))
    expect(await (await get(ben, `/api/activity/${openIssueOf(ann)}`)).json()).toEqual([])

    await ann.button('Publish').click()
    await ben.open('Baked')
    await eventually(ben.activity).toEqual(['ann published this issue'])
    await eventually(ann.activity).toEqual([
      'ann started this draft',
      'ann added the label bug',
      'ann assigned it to ben',
      'ann changed the title',
      'ann published this issue',
    ])
    expect(await streamOf(ben)).not.toContain('Half-baked')
  })

  test('a moved issue takes its text and comments along, and not its past in a private project', async () => {
    const [ann, ben] = await twoUsers()
    await ann.visit('Winter launch')
    await ann.add('Traveller')
    await ann.open('Traveller')
    await ann.editor.pressSequentially('Packed')
    await ann.button('docs').click()
    await ann.comment('Bon voyage')
    await ann.field('Project').selectOption({ label: 'Website' })
    await ben.open('Traveller')
    await eventually(ben.description).toBe('Packed')
    await ben.page.getByText('Bon voyage').waitFor()
    await eventually(async () => (await ben.activity())[0]).toBe('ann moved it to Website')

    await ann.field('Project').selectOption({ label: 'Winter launch' })
    await ben.page.getByText('you have no access to it').waitFor()
    await eventually(ben.stored).not.toContain('Bon voyage')
    expect(await streamOf(ben)).not.toMatch(/Traveller|Winter launch|"salt"/)
    expect(await (await get(ben, `/api/activity/${openIssueOf(ann)}`)).json()).toEqual([])
  })

  test('a member who is made a guest loses the controls at once, and one who is removed loses the rows', async () => {
    const [ann, ben] = await onOneIssue('Work: roles', 'Members only')
    await ann.page.getByRole('link', { name: 'Members', exact: true }).click()
    await ann.field('Role of ben').selectOption('guest')
    await ben.page.getByText('Read only').waitFor()
    const controls = ben.page.locator(
      'main :is(button:enabled, select:enabled, :read-write, [draggable=true])',
    )
    await eventually(() => controls.allTextContents()).toEqual(['open', 'closed'])
    await eventually(ben.stored).toContain('Members only')

    await ann.button('Remove ben').click()
    await ben.page.getByText('This project does not exist, or you have no access').waitFor()
    await eventually(ben.stored).not.toContain('Members only')
  })

  test('a plain write changes only what the page offers', async () => {
    const headers = await (await signIn(browsers[1], urls[1], 'ben')).headers()
    const streamOptions = { url: `${urls[1]}/api/sync`, headers }
    const db = createStreamDB({ streamOptions, server: true, user: 'ben', state, onError() {} })
    onCleanup(() => db.close())
    await db.preload()
    const { id, project } = db.collections.issues.toArray.find(({ title }) => title === SEEDED)
    const change = (fields) => (tx) => tx.issues.update(id, (issue) => void Object.assign(issue, fields))
    for (const recipe of [
      change({ number: 99 }),
      change({ draft: true }),
      (tx) => tx.issues.delete(id),
      (tx) => tx.members.update(`${project}/ben`, (member) => void (member.role = 'owner')),
      (tx) => tx.commentDrafts.insert({ id: `${id}/cleo`, user: 'ben', issueId: id, text: '' }),
    ]) {
      await expect(db.write(recipe).confirmed).rejects.toThrow('is not allowed')
    }
    await db.write(change({ labels: [] })).confirmed
  })

  test('a new name becomes an account, which sees no project', async () => {
    await browsers[1].context.clearCookies()
    const dana = await openTab(browsers[1], urls[1])
    async function enter(user, password) {
      await dana.field('Name').fill(user)
      await dana.field('Password').fill(password)
      await dana.button('Continue').click()
    }
    await enter('ann', 'not her password')
    await dana.page.getByText('That is not the password for this name.').waitFor()
    await enter('dana', 'her own password')
    await dana.page.getByRole('heading', { name: 'New project' }).waitFor()
    await dana.addProject('<i>Garden</i>')
    await dana.add('First')
    expect(await dana.numberOf('First')).toBeGreaterThan(5)
    expect(await streamOf(dana)).not.toContain(SEEDED)
  })
})

describe('refused writes', () => {
  test('edits of a deleted issue name it, and show their text with its lines in a box that scrolls', async () => {
    const [ann, ben] = await onOneIssue('Work: loss', 'Doomed')
    const lines = Array.from({ length: 30 }, (_, index) => `Line ${index + 1}`).join('\n')
    await ben.workOffline(true)
    await ben.editor.fill(lines)
    await ben.comment('One more\nthought')
    await ben.field('Title').fill('Saved')
    await ann.button('Delete').click()
    await ann.isSynced()
    await ben.workOffline(false)
    await ben.isSynced()
    await ben.page.reload()

    const reason = 'was not saved. The issue was deleted, or you no longer have access to it.'
    await eventually(() => ben.notices.locator('p').allTextContents()).toEqual([
      `Your comment on “Doomed” ${reason}`,
      `Your new title for “Doomed” ${reason}`,
      `Your description of “Doomed” ${reason}`,
    ])
    const boxes = ben.notices.locator('pre')
    expect(await boxes.allInnerTexts()).toEqual(['One more\nthought', 'Saved', lines])
    expect(await boxes.last().evaluate((box) => ((box.scrollTop = 50), box.scrollTop))).toBe(50)
    for (let left = 3; left > 0; left--) {
      await ben.button('Discard').first().dblclick()
      await eventually(() => ben.notices.count()).toBe(left - 1)
    }
  })

  test('what a member wrote before hearing that they are a guest is kept, and can be retried', async () => {
    const [ann, ben] = await onOneIssue('Work: late', 'Guarded')
    await ben.workOffline(true)
    await ben.button('bug').click()
    await ben.editor.pressSequentially('Late words,\nkey by key')
    await ben.add('Too late')
    await ann.page.getByRole('link', { name: 'Members' }).click()
    await ann.field('Role of ben').selectOption('guest')
    await ann.isSynced()
    await ben.workOffline(false)
    await eventually(() => ben.notices.locator('p').allTextContents()).toEqual(
      ['change to “Guarded”', 'new issue “Too late”', 'description of “Guarded”'].map(
        (subject) => `Your ${subject} was not saved. Only members can write in this project.`,
      ),
    )
    expect(await ben.notices.locator('pre').innerText()).toBe('Late words,\nkey by key')

    await ann.field('Role of ben').selectOption('member')
    await ben.field('New issue').waitFor()
    for (let left = 3; left > 0; left--) {
      await ben.button('Retry').first().click()
      await eventually(() => ben.notices.count()).toBe(left - 1)
    }
    await ben.numberOf('Too late')
    await ann.visit('Work: late')
    await ann.open('Guarded')
    await eventually(ann.description).toBe('Late words,\nkey by key')
  })
})

describe('offline', () => {
  test('every project opens with no network, also one never visited, and after a reload', async () => {
    const ann = await signIn(browsers[0], urls[0], 'ann')
    await ann.workerIsReady()
    await eventually(ann.stored).toContain(ONLY_ANNS)
    await cutNetwork(browsers[0])
    await ann.visit('Winter launch')
    await ann.open(ONLY_ANNS)
    await ann.page.reload()
    await eventually(ann.description).toBe('Not public yet.')
    await ann.showsStatus('Offline')
    await ann.visit('Website')
    await ann.row(SEEDED).waitFor()
  })

  test('Work offline holds for every tab, and over a reload', async () => {
    const [ann, ben] = await twoUsers()
    const second = await openTab(browsers[0], urls[0])
    await second.isSynced()
    await ann.workOffline(true)
    await second.showsStatus('Offline')
    const requests = []
    const note = (request) => request.url().includes('/api/') && requests.push(request.url())
    browsers[0].context.on('request', note)
    onCleanup(() => browsers[0].context.off('request', note))

    await ann.add('Held back')
    await second.open('Held back')
    await ann.page.reload()
    const third = await openTab(browsers[0], urls[0])
    for (const tab of [ann, second, third]) await tab.showsStatus('Offline · 1 to sync')
    expect(requests).toEqual([])
    expect(await streamOf(ben)).not.toContain('Held back')
    await third.workOffline(false)
    await ben.numberOf('Held back')
  })
})

describe('signing out', () => {
  test('with no network it works, and unsent work waits for its own user', async () => {
    const tab = await signIn(browsers[0], urls[0], 'ann')
    await tab.workerIsReady()
    await tab.page.reload()
    await tab.isSynced()
    expect(await tab.page.content()).toContain('snapshot')
    const restoreNetwork = await cutNetwork(browsers[0])
    await tab.add('Written in a tunnel')
    await tab.signOut()
    expect(await tab.stored()).not.toContain(ONLY_ANNS)
    await tab.button('Sign in as ben').click()
    await tab.page.getByText('The server cannot be reached.').waitFor()

    await restoreNetwork()
    expect((await get(tab, '/api/sync?offset=-1')).status).toBe(401)
    await tab.signIn('ben')
    await tab.isSynced()
    expect(await tab.titles()).not.toContain('Written in a tunnel')
    await tab.signOut()
    await tab.signIn('ann')
    await tab.numberOf('Written in a tunnel')
    expect(await tab.row('Written in a tunnel').textContent()).toContain('· ann ·')
  })

  test('after another user has signed in, Back in a second tab neither shows nor stores the first one’s rows', async () => {
    const first = await signIn(browsers[0], urls[0], 'ann')
    const [open, away] = [await openTab(browsers[0], urls[0]), await openTab(browsers[0], urls[0])]
    for (const tab of [open, away]) {
      await tab.isSynced()
      await tab.visit('Winter launch')
      await tab.open(ONLY_ANNS)
    }
    await open.visit('Website')
    await away.page.goto(`${urls[0]}/icon.svg`)
    await first.signOut()
    await open.forgets(ONLY_ANNS)
    await first.signIn('ben')

    for (const { page, forgets } of [open, away]) {
      await page.goBack({ waitUntil: 'commit' })
      await page.locator('.user', { hasText: 'ben' }).waitFor()
      await forgets(ONLY_ANNS)
    }
    await eventually(first.stored).toContain(SEEDED)
    expect(await first.stored()).not.toMatch(new RegExp(`${ONLY_ANNS}|${ANNS_DRAFT}`))
  })
})

describe('in Next.js', () => {
  test('the first HTML holds the rows, and never those of another user', async () => {
    const [ann, ben] = await twoUsers()
    async function load(user) {
      const response = await fetch(`${urls[0]}/?view=mine`, { headers: user ? await user.headers() : {} })
      expect(response.headers.get('cache-control')).toContain('no-store')
      return response.text()
    }
    const round = () => Promise.all([load(ann), load(ben), load(null)])
    for (const [anns, bens, nobodys] of await Promise.all([round(), round(), round()])) {
      expect(anns).toContain(`<strong>${ONLY_ANNS}</strong>`)
      expect(bens).toContain(`<strong>${SEEDED}</strong>`)
      for (const html of [bens, nobodys]) expect(html).not.toMatch(new RegExp(`${ONLY_ANNS}|${ANNS_DRAFT}`))
      expect(nobodys).not.toContain(SEEDED)
    }
  })

  test('it hydrates that HTML in place and with no warning, also over a store that differs', async () => {
    const ann = await signIn(browsers[0], urls[0], 'ann')
    await ann.open(SEEDED)
    await ann.workOffline(true)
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
    await ann.row('Only on this device').waitFor()
    await ann.workOffline(false)
    await ann.numberOf('Only on this device')
    expect(await ann.field('Title').inputValue()).toBe(SEEDED)
    expect(await ann.page.evaluate(() => window.removedRows)).toBe(0)
    expect(ann.problems).toEqual([])
  })

  test('SSE passes through at once, and is not gzipped', async () => {
    const ann = await signIn(browsers[0], urls[0], 'ann')
    const response = await sendRequest(`${urls[1]}/api/sync?offset=now&live=sse`, {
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
})

test('its handler and route are under 30 lines', () => {
  const lines = ['server/sync.ts', 'app/api/sync/route.ts']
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

// It builds into the same folder, so it comes after the others have stopped.
test('with DATABASE_URL, two instances share rows, text, presence, history and effects through Postgres', async () => {
  const postgres = await startPostgres()
  onCleanup(postgres.remove)
  const { command, urls } = await startTracker({ DATABASE_URL: postgres.url })
  const [ann, ben] = await onOneIssue('Elephants', 'On Postgres', urls)
  await ann.page.getByRole('img', { name: 'ben is looking' }).waitFor()
  await ann.field('Assignee').selectOption('ben')
  await ann.editor.fill('Stored in a table')
  await eventually(ben.description).toBe('Stored in a table')
  await eventually(ben.activity).toContain('ann assigned it to ben')
  await ben.page.getByRole('link', { name: 'Inbox 1' }).waitFor()

  const client = new pg.Client(postgres.url)
  await client.connect()
  const { rowCount } = await client
    .query("SELECT FROM streamdb_rows WHERE value ->> 'title' = 'On Postgres'")
    .finally(() => client.end())
  expect(rowCount).toBeGreaterThan(0)
  expect(await command.ctrlC()).toBe(0)
  expect(command.stderr).toBe('')
}, 560_000)
