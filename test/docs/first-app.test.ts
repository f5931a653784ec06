import { expect, test, vi } from 'vitest'
import { launchBrowser } from '../support'
import { filesOf, startReadmeApp } from './vite-app'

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
    press: (name) => page.getByRole('button', { name }).click(),
    shows: (text) => expect.poll(() => page.textContent('#root'), { timeout: 60_000 }).toContain(text),
  }
}

test("the README's app syncs two browsers under Vite with no warning or error, over hot reloads too", async () => {
  const { vite, edit } = await startReadmeApp()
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
  const { vite, streams, startStreams, save } = await startReadmeApp()
  save(filesOf('docs/getting-started.md'))
  const users = [await visit(vite.url), await visit(vite.url)]
  await users[0].press('Add')
  for (const { shows, complaints } of users) {
    await shows('live, 0 pendingAddSomething to do 0 likes')
    expect(complaints).toEqual([])
  }

  await streams.stop()
  for (const { page, press, shows } of users) {
    await press('likes')
    await page.reload()
    await shows('error, 1 pendingAddSomething to do 1 likes')
  }
  await startStreams()
  for (const { shows } of users) await shows('live, 0 pendingAddSomething to do 2 likes')
})
