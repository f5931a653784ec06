import { beforeAll, beforeEach, describe, expect, test } from 'vitest'
import { faults, hide, isAppend, isLongPoll, isRead, isSse, launchBrowser, show, sleep } from '../support'
import { SEEDED_CARDS, startBoard, writesSaved } from './board'
import { buildExample } from './programs'

let buildDir, profile, otherProfile, board
beforeAll(async () => {
  buildDir = await buildExample('board')
  profile = await launchBrowser()
  otherProfile = await launchBrowser()
}, 150_000)
beforeEach(async () => void (board = await startBoard(buildDir)))

describe('two profiles', () => {
  test('a change in one appears in the other, over SSE', async () => {
    const [first, second] = [await board.visit(profile), await board.visit(otherProfile)]
    await first.showsStatus('Live · SSE')
    await second.showsStatus('Live · SSE')
    const reads = board.proxy.requests.filter(isRead).length

    await first.add('<b>Ship</b> it')
    await expect.poll(() => second.titles('To do')).toContain('<b>Ship</b> it')
    await second.card('Ship').getByRole('button', { name: 'Move to Doing' }).click()
    await expect.poll(() => first.titles('Doing')).toContain('<b>Ship</b> it')

    expect(board.proxy.open(isSse)).toHaveLength(2)
    expect(board.proxy.requests.filter(isRead)).toHaveLength(reads)
    expect([...profile.pageErrors, ...otherProfile.pageErrors]).toEqual([])
  })

  test('on slow links they edit one card at once, and nothing is lost', async () => {
    board.proxy.rule(isAppend, faults.delay(150))
    board.proxy.rule(isSse, faults.rechunk(4096, { delayMs: 150 }))
    const both = [await board.visit(profile), await board.visit(otherProfile)]
    const [first, second] = both
    const CARD = 'private window'
    const voteTimes = async (user, count) => {
      while (count--) await user.vote(CARD)
    }
    // Each one's first append waits until the other's is on its way too, so they are sure to cross.
    const crossing = faults.hold()
    board.proxy.rule(isAppend, crossing, { times: 2 })
    await first.toggleLabels(CARD, 'Tools')
    await second.toggleLabels(CARD, 'Team')
    await expect.poll(() => crossing.held).toHaveLength(2)
    crossing.release()

    async function renameAndVote() {
      await first.card(CARD).locator('button.title').click()
      await first.page.getByLabel('Title', { exact: true }).fill('Renamed in a private window')
      await first.page.keyboard.press('Enter')
      await voteTimes(first, 8)
    }
    async function moveAndVote() {
      await second.card(CARD).getByRole('button', { name: 'Move to Done' }).click()
      await voteTimes(second, 8)
    }
    await Promise.all([renameAndVote(), moveAndVote()])

    const merged = { title: 'Renamed in a private window', stage: 'done', votes: 5 + 16 }
    for (const user of both) await user.showsStatus('Live · SSE')
    await second.page.reload()
    for (const user of both) {
      await expect.poll(() => user.votes(CARD)).toBe(merged.votes)
      await expect.poll(() => user.titles('Done')).toContain(merged.title)
      expect(await user.labels(CARD)).toEqual(['Travel', 'Tools'])
    }
    // A reader that takes only each event's value ends with the same card.
    await expect.poll(board.lastTask).toMatchObject({ ...merged, labelIds: ['travel', 'tools'] })
    expect([...profile.pageErrors, ...otherProfile.pageErrors]).toEqual([])
  })

  test('with SSE blocked, it appears over long-poll', async () => {
    const blocked = board.proxy.rule(isSse, faults.respond(400))
    const [first, second] = [await board.visit(profile), await board.visit(otherProfile)]
    await second.showsStatus('Live · long-poll')

    await first.add('Polled')
    await expect.poll(() => second.titles('To do')).toContain('Polled')
    expect(blocked.hits).toBeGreaterThan(0)
    expect(board.proxy.requests.filter(isLongPoll).map(({ status }) => status)).toContain(200)
  })

  test('a reload shows the board with its handler stopped, and resumes once it is back', async () => {
    const [first, second] = [await board.visit(profile), await board.visit(otherProfile)]
    await first.add('Before the outage')
    await second.card('Before the outage').waitFor()
    await first.showsStatus('Live · SSE')

    await board.server.stop()
    board.proxy.requests.length = 0
    for (const { page, showsStatus } of [first, second]) {
      await page.reload()
      await expect.poll(() => page.locator('.card').count()).toBe(SEEDED_CARDS + 1)
      await showsStatus('Cannot sync') // The web server is still up, and answers 502.
    }

    await board.server.start()
    await first.add('After the outage')
    await second.card('After the outage').waitFor()
    const offsets = board.proxy.requests.filter(isRead).map(({ query }) => query.offset)
    expect(offsets.length).toBeGreaterThan(1)
    for (const offset of offsets) expect(offset).toMatch(/^\d+_\d+~/)
  })

  test('a hidden page holds no connection, and catches up when shown', async () => {
    const sleeper = await board.visit(profile)
    await sleeper.showsStatus('Live · SSE')
    await hide(sleeper.page)
    await expect.poll(() => board.proxy.open(), { timeout: 30_000 }).toEqual([])

    const writer = await board.visit(otherProfile)
    await writer.add('While hidden')
    await expect.poll(() => writer.isPending('While hidden')).toBe(false)
    await sleep(300)
    expect(board.proxy.open(isRead)).toHaveLength(1)
    expect(await sleeper.card('While hidden').count()).toBe(0)

    await show(sleeper.page)
    await sleeper.card('While hidden').waitFor()
  })
})

describe('while a title is being edited', () => {
  const CARD = 'Get a write refused'
  async function beginEditing() {
    const [own, peer] = [await board.visit(profile), await board.visit(otherProfile)]
    await own.card(CARD).locator('button.title').click()
    /** The first has the peer's change once it has a card that the peer added afterwards. */
    async function untilHeard() {
      await peer.add('Marker')
      await own.card('Marker').waitFor()
    }
    return { own, peer, untilHeard, keyboard: own.page.keyboard }
  }

  test("leaving it untouched keeps a peer's rename", async () => {
    const { own, peer, untilHeard, keyboard } = await beginEditing()
    await peer.card(CARD).locator('button.title').click()
    await peer.page.getByLabel('Title', { exact: true }).fill('Renamed by a peer')
    await peer.page.keyboard.press('Enter')
    await untilHeard()
    await keyboard.press('Tab')
    await own.card('Renamed by a peer').waitFor()
    expect(await own.button('Undo').getAttribute('aria-disabled')).toBe('true')
  })

  test.each([
    ['Move to Doing', 'Doing'],
    ['Delete', 'To do'],
  ])("the typing and the caret survive a peer's %s", async (action, column) => {
    const { own, peer, untilHeard, keyboard } = await beginEditing()
    await keyboard.press('Control+a')
    await keyboard.type('Half done')
    await keyboard.press('Home')
    await peer.card(CARD).getByRole('button', { name: action }).click()
    await untilHeard()
    expect(await own.page.locator('.card').count()).toBe(SEEDED_CARDS + 1)
    await keyboard.type('Not \n')
    for (const user of [own, peer]) await expect.poll(() => user.titles(column)).toContain('Not Half done')
    expect(await own.page.locator('.card').count()).toBe(SEEDED_CARDS + 1)
  })
})

test('a double click moves or deletes one card, and casts two votes', async () => {
  const { page, add, card, titles, votes } = await board.visit(profile)
  for (const title of ['Fourth', 'Third', 'Second', 'First']) await add(title)
  const doubleClick = async (title, name) => {
    await expect.poll(() => page.getByText('Not synced').count()).toBe(0)
    await card(title).getByRole('button', { name }).dblclick({ delay: 100 })
  }
  await doubleClick('First', 'Delete')
  await doubleClick('Second', 'Move to Doing')
  await doubleClick('Third', /^Vote,/)
  await expect.poll(() => votes('Third')).toBe(2)
  expect((await titles('To do')).slice(0, 2)).toEqual(['Third', 'Fourth'])
  expect((await titles('Doing'))[0]).toBe('Second')
})

test('a search takes every character as itself', async () => {
  const { page, add } = await board.visit(profile)
  for (const title of ['100% Done', 'snake_case', 'C:\\temp']) await add(title)
  const cases = {
    '%': ['100% Done'],
    _: ['snake_case'],
    '\\': ['C:\\temp'],
    '% dONE': ['100% Done'],
    's%e': [],
  }
  for (const [text, expected] of Object.entries(cases)) {
    await page.getByLabel('Search tasks').fill(text)
    await expect.poll(() => page.locator('button.title').allTextContents()).toEqual(expected)
  }
})

test('the offline switch holds for every tab', async () => {
  const [first, second] = [await board.visit(profile), await board.visit(profile)]
  await second.toggle('Work offline')
  await first.showsStatus('Paused')
  await first.add('From the first')
  await second.add('From the second')
  await writesSaved(first.page, 2)
  expect(board.proxy.requests.filter(isAppend)).toEqual([])
  await first.toggle('Work offline')
  for (const title of ['From the first', 'From the second'])
    await expect.poll(() => board.timesOnStream(title)).toBe(1)
})

test('the offline switch holds writes, marked, through a reload', async () => {
  const { page, add, toggle, isPending, showsStatus } = await board.visit(profile)
  await toggle('Work offline')
  await expect.poll(() => board.proxy.open()).toEqual([])
  board.proxy.requests.length = 0
  await add('On the train')
  await writesSaved(page, 1)

  await page.reload()
  await showsStatus('Paused · 1 to sync')
  expect([await isPending('On the train'), await isPending('Delete this card')]).toEqual([true, false])
  expect(board.proxy.requests).toEqual([])

  await toggle('Work offline')
  await showsStatus('Live · SSE')
  expect(await isPending('On the train')).toBe(false)
  expect(await board.timesOnStream('On the train')).toBe(1)
})

test('a refused write is kept, and can be retried or discarded', async () => {
  const { page, add, card, toggle, showsStatus } = await board.visit(profile)
  const failure = (title) => page.getByRole('alert').filter({ hasText: `Not saved: add “${title}”` })
  await toggle('Refuse my writes')
  await add('Wanted')
  await add('Mistake')
  await failure('Mistake').waitFor()
  expect(await failure('Wanted').textContent()).toContain('Turn off "Refuse my writes"')
  expect(await page.locator('.card').count()).toBe(SEEDED_CARDS)

  await page.reload()
  await toggle('Refuse my writes')
  await failure('Mistake').getByRole('button', { name: 'Discard' }).click()
  await failure('Wanted').getByRole('button', { name: 'Retry' }).click()
  await card('Wanted').waitFor()
  await showsStatus('Live · SSE')
  expect(await page.getByRole('alert').count()).toBe(0)
  expect([await board.timesOnStream('Wanted'), await board.timesOnStream('Mistake')]).toEqual([1, 0])
})

test('cards show the names of their labels, and can be filtered and dragged', async () => {
  const { page, button, card, titles } = await board.visit(profile)
  const labels = () => page.locator('.card .label').allTextContents()
  await button('Tools').click()
  await expect.poll(labels).toEqual(['Tools', 'Tools'])
  await page.getByLabel('Search tasks').fill('UNDO')
  await expect.poll(labels).toEqual(['Tools'])

  const value = { id: 'tools', name: 'Workshop', hue: 30 }
  await board.stream.append({ type: 'label', key: 'tools', value, headers: { operation: 'update' } })
  await expect.poll(labels).toEqual(['Workshop'])

  await card('undo')
    .locator('.label')
    .dragTo(page.getByRole('region', { name: 'Done' }))
  await expect.poll(() => titles('Done')).toEqual(['Delete this card, then undo'])
})

test('the keyboard alone adds, moves, renames, deletes, undoes and redoes', async () => {
  const { page, titles, showsStatus } = await board.visit(profile)
  const focused = () =>
    page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent)
  async function tabTo(name) {
    for (let presses = 0; presses < 30 && (await focused()) !== name; presses++)
      await page.keyboard.press('Tab')
    expect(await focused()).toBe(name)
  }

  await tabTo('New task')
  await page.keyboard.type('Draft\n')
  await tabTo('Move to Doing')
  await page.keyboard.press('Enter')
  await expect.poll(() => titles('Doing')).toContain('Draft')
  expect(await focused()).toBe('Draft')

  await page.keyboard.type('\n abandoned')
  await page.keyboard.press('Escape')
  await page.keyboard.type('\n two\n')
  await expect.poll(focused).toBe('Draft two')

  await tabTo('Delete')
  await page.keyboard.press('Enter')
  await expect.poll(() => titles('Doing')).not.toContain('Draft two')
  await page.keyboard.press('Control+z')
  await expect.poll(() => titles('Doing')).toContain('Draft two')
  await page.keyboard.press('Control+z')
  await expect.poll(() => titles('Doing')).toContain('Draft')
  await page.keyboard.press('Control+Shift+z')
  await expect.poll(() => titles('Doing')).toContain('Draft two')

  await showsStatus('Live · SSE')
  expect(await board.lastTask()).toMatchObject({ title: 'Draft two', stage: 'doing' })
})

test("the devtools panel shows the stream's events", async () => {
  const { page, add } = await board.visit(profile)
  await page.getByRole('button', { name: /StreamDB/ }).click()
  await page.getByRole('tab', { name: 'Events' }).click()
  await add('Inspected')
  await expect.poll(() => page.getByRole('tabpanel').textContent()).toContain('Inspected')
})

test('nothing runs off a phone screen, even a title with no spaces', async () => {
  const { page, add, toggle, card } = await board.visit(profile)
  await page.setViewportSize({ width: 320, height: 640 })
  await add('w'.repeat(200))
  await expect.poll(() => board.timesOnStream('w'.repeat(200))).toBe(1)
  await toggle('Refuse my writes')
  await card('www').getByRole('button', { name: 'Delete' }).click()
  await page.getByRole('alert').waitFor()
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(320)
})

test("on a phone, the devtools' button covers no card's control, however far the page is scrolled", async () => {
  const { page } = await board.visit(profile)
  await page.setViewportSize({ width: 360, height: 640 })
  const launcher = await page.getByLabel('Open StreamDB devtools').boundingBox()
  const rightEdges = await page
    .locator('.card button')
    .evaluateAll((buttons) => buttons.map((button) => button.getBoundingClientRect().right))
  expect(rightEdges.length).toBeGreaterThan(SEEDED_CARDS)
  expect(Math.max(...rightEdges)).toBeLessThanOrEqual(launcher.x)
})
