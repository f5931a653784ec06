import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { anyRequest, faults, isAppend, isCatchUp } from '../support'
import { devtoolsPages, event, task } from './support'

const open = devtoolsPages()
const anything = expect.any(String)

test('shows the connection, transport, offset, leader and storage', async () => {
  const { fact, stream, secondTab } = await open([task('a')])
  await fact('State').toBe('live')
  await fact('Transport').toBe('SSE')
  await fact('This tab leads').toBe('yes')
  await fact('Kept in').toBe('this device')
  await fact('Used').toMatch(/^[1-9]\d* B$/)
  await stream.append(task('b'))
  await fact('Offset').toBe(await stream.tail())

  const follower = await secondTab()
  await follower.fact('Transport').toBe('another tab')
  await follower.fact('This tab leads').toBe('no')
})

test('lists, searches and follows rows, also on-demand ones and values that are not JSON', async () => {
  const { page, goTo, press, table, text, stream } = await open([
    task('b', 'Buy milk', { tags: ['Home'] }),
    task('a', 'Buy nails'),
    event('odd', { id: 'o' }),
    event('log', { id: 'l', line: 'started' }),
  ])
  await goTo('Rows')
  await table().toEqual([
    ['b', 'Buy milk', '["Home"]', 'confirmed'],
    ['a', 'Buy nails', '', 'confirmed'],
  ])
  await page.getByLabel('Search rows').fill('HOME buy')
  await text('output').toBe('1 of 2 rows')
  await stream.append(task('c', 'Buy a home'))
  await text('output').toBe('2 of 3 rows')
  await press('c')
  expect(JSON.parse(await page.locator('pre').textContent())).toMatchObject({ title: 'Buy a home', _seq: 4 })

  await page.getByLabel('Search rows').fill('.*(')
  await text('.empty').toBe('No row matches.')
  await page.getByLabel('Search rows').fill('')
  await page.getByLabel('Collection').selectOption('logs')
  await table().toEqual([['l', 'started', 'confirmed']])
  await page.getByLabel('Collection').selectOption('odd')
  await table().toEqual([
    [
      'o',
      '1970-01-01T00:00:00.000Z',
      `1${'0'.repeat(20)}`,
      '["urgent"]',
      '{"self":"[Circular]"}',
      'confirmed',
    ],
  ])
})

test('shows events, newest first, and what was skipped with the reason', async () => {
  const { goTo, table, fact, stream } = await open([task('a')])
  await fact('State').toBe('live')
  await stream.append(event('task', { id: 'a', title: 'new' }, 'update'), 'junk', task('bad', 7))
  await goTo('Events')
  await table().toEqual([
    ['3', 'insert', 'task', 'bad', '{"id":"bad","title":7}'],
    ['1', 'update', 'task', 'a', '{"id":"a","title":"new"}'],
    ['0', 'insert', 'task', 'a', '{"id":"a","title":"a"}'],
  ])
  await goTo('Skipped 2')
  await table().toEqual([
    ['3', 'invalid-row', 'task', 'bad', expect.stringContaining('title')],
    ['2', 'invalid-message', '', '', anything],
  ])
})

test('shows markup in keys, fields and values as text', async () => {
  const markup = '<img src=x onerror="window.ran=1"><b>x</b>'
  const { page, goTo, press, table } = await open([
    task(markup, markup, { [markup]: markup }),
    task(`${markup}!`, 7),
  ])
  await goTo('Rows')
  await table().toEqual([[markup, markup, markup, 'confirmed']])
  await press(markup)
  for (const tab of ['Rows', 'Events', 'Skipped']) {
    await goTo(tab)
    await expect.poll(() => page.locator('tbody').textContent()).toContain(markup)
    expect(await page.locator('img, b').count()).toBe(0)
  }
})

test('goes offline, and retries and discards refused writes', async () => {
  const { page, goTo, press, table, fact, stream, proxy } = await open([])
  await fact('State').toBe('live')
  await press('Go offline')
  await fact('State').toBe('paused')
  await expect.poll(() => proxy.open()).toEqual([])
  await goTo('Rows')
  await page.evaluate(() => {
    for (const id of ['keep', 'drop'])
      window.db.write((tx) => tx.tasks.insert({ id, title: 'x' }), { name: id })
  })
  await table().toEqual([
    ['keep', 'x', 'pending'],
    ['drop', 'x', 'pending'],
  ])

  const refusal = proxy.rule(isAppend, faults.respond(400))
  await goTo('Outbox 2')
  await press('Go online')
  const failed = (id) => [
    id,
    'failed',
    'RetryDiscard',
    `insert tasks ${id}`,
    anything,
    expect.stringContaining('400'),
  ]
  await table().toEqual([failed('keep'), failed('drop')])
  refusal.remove()
  await page.getByRole('button', { name: 'Retry' }).first().click()
  await table().toEqual([failed('drop')])
  await press('Discard')
  expect(await page.evaluate(() => window.db.outbox.size)).toBe(1)
  await press('Really discard')
  await table().toEqual([])
  expect((await stream.read()).map(({ key }) => key)).toEqual(['keep'])
})

test("shows mutators, and a queued call's arguments", async () => {
  const { page, goTo, press, table, fact } = await open([])
  await fact('State').toBe('live')
  await press('Go offline')
  await page.evaluate(() => void window.db.mutate.addTask({ id: 'a' }))
  await fact('addTask').toBe('1 in the outbox')
  await fact('removeTask').toBe('0 in the outbox')
  await goTo('Outbox 1')
  await table().toEqual([['addTask({"id":"a"})', 'queuedmutator', 'RetryDiscard', 'insert tasks a', '0', '']])
})

test('shows a write that waits for more calls, until the wait ends', async () => {
  const { page, goTo, press, table, fact } = await open([task('a')])
  await fact('State').toBe('live')
  await press('Go offline')
  await goTo('Outbox')
  await page.evaluate(() => {
    const options = { name: 'type', debounce: { key: 'title:a', ms: 600_000 } }
    for (const title of ['x', 'xy'])
      window.db.write((tx) => tx.tasks.update('a', (row) => void (row.title = title)), options)
  })
  const typed = (state, reason) => ['type', state, 'RetryDiscard', 'update tasks a', '0', reason]
  await table().toEqual([typed('queueddebounce', 'Waits for more calls with the key “title:a”.')])
  await page.evaluate(() => void window.db.collections.tasks.insert({ id: 'b', title: 'later' }))
  await table().toEqual([typed('queued', ''), expect.anything()])
})

test("shows a lazy collection's indexes, and follows the rows that are in memory", async () => {
  const issues = ['a', 'b', 'c'].map((id, rank) => event('issue', { id, status: 'open', rank }))
  const first = await open(issues)
  await first.fact('Used').toMatch(/^[1-9]/)
  const { page, goTo, table, text } = await first.secondTab()
  await goTo('Rows')
  await page.getByLabel('Collection').selectOption('issues')
  await expect.poll(() => page.locator('.indexes .tag').allTextContents()).toEqual(['status, rank', 'owner'])
  await text('.empty').toBe('No query or write holds a row.')
  await page.evaluate(() => window.db.collections.issues.utils.load(['b']).then(() => {}))
  await table().toEqual([['b', 'open', '1', 'confirmed']])
  await text('output').toBe('1 row in memory')
})

test('says when the stream takes turns with others', async () => {
  const { page, fact, server, proxy } = await open([])
  for (let count = 0; count < 8; count++)
    await page.evaluate((url) => window.follow(url), proxy.urlOf(await server.createStream()))
  await page.evaluate((url) => window.show({ url }), proxy.urlOf(await server.createStream()))
  await fact('Transport').toBe('taking turns with other streams')
})

test('resyncs, and says why if it cannot', async () => {
  const { page, press, fact, text, proxy } = await open([task('a')])
  const fromStart = () =>
    proxy.requests.filter((request) => isCatchUp(request) && /offset=-1/.test(request.url))
  await fact('State').toBe('live')
  await press('Resync')
  await expect.poll(fromStart).toHaveLength(2)
  proxy.rule(anyRequest, faults.respond(403))
  await press('Resync')
  await text('[role=alert]').toContain('403')
  await text('#body .problem code').toBe('unauthorized')
  expect(await page.locator('.panel').textContent()).not.toContain('hush-hush')
})

test('exports rows and unsent writes as JSON, with no token', async () => {
  const { page, press, fact, stream } = await open([
    task('a'),
    event('odd', { id: 'o' }),
    event('log', { id: 'l' }),
  ])
  await fact('State').toBe('live')
  await press('Go offline')
  await page.evaluate(() => void window.db.collections.tasks.insert({ id: 'b', title: 'unsent' }))
  const [download] = await Promise.all([page.waitForEvent('download'), press('Export JSON')])
  expect(download.suggestedFilename()).toMatch(/^streamdb-[\dT-]+\.json$/)
  const text = readFileSync(await download.path(), 'utf8')
  expect(text).not.toContain('hush-hush')
  const { offset, collections, outbox } = JSON.parse(text)
  expect(offset).toBe(await stream.tail())
  expect(collections.tasks).toEqual([
    { id: 'a', title: 'a' },
    { id: 'b', title: 'unsent' },
  ])
  expect(collections).toMatchObject({ logs: [{ id: 'l' }], odd: [{ tags: ['urgent'] }] })
  expect(outbox).toMatchObject([{ state: 'queued', changes: [{ key: 'b', value: { title: 'unsent' } }] }])
})

test("drops the last database's rows with it", async () => {
  const { page, goTo, table, server } = await open([task('a', 'private')])
  await goTo('Rows')
  await table().toHaveLength(1)
  const { url } = await server.createStream([task('b')])
  const showNext = (url) => {
    window.show({ url })
    return document.querySelector('streamdb-devtools').shadowRoot.textContent
  }
  expect(await page.evaluate(showNext, url)).not.toContain('private')
  await goTo('Rows')
  await table().toEqual([['b', 'b', 'confirmed']])
  await page.evaluate(() => window.db.destroy())
  await table().toEqual([])
  await page.evaluate(() => window.show({}))
  await expect.poll(() => page.locator('streamdb-devtools').count()).toBe(0)
})

test('pages and searches 100,000 rows with 50 in the page', async () => {
  const rows = Array.from({ length: 100_000 }, (_, n) => event('log', { id: `k${n}`, line: `line ${n} end` }))
  const { page, goTo, press, table, text, stream } = await open(rows)
  const slowly = { timeout: 90_000 }
  await goTo('Rows')
  await page.getByLabel('Collection').selectOption('logs')
  await text('output', slowly).toBe('100,000 rows')
  await table().toHaveLength(50)
  await press('Last page')
  await table().toContainEqual(['k99999', 'line 99999 end', 'confirmed'])
  await page.getByLabel('Search rows').fill('k9999')
  await text('output', slowly).toBe('11 of 100,000 rows')
  await stream.append(event('log', { id: 'k9999x' }))
  await text('output', slowly).toBe('12 of 100,001 rows')
}, 240_000)
