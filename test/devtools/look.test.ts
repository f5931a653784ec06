import { expect, test } from 'vitest'
import { devtoolsPages, task } from './support'

const open = devtoolsPages()

const styleOf = (locator, ...names) =>
  locator.evaluate((element, names) => names.map((name) => getComputedStyle(element)[name]), names)

test('works by keyboard alone, and keeps its keys and clicks from the app', async () => {
  const { page, table } = await open([task('a', 'apple'), task('b', 'berry')], { defaultOpen: false })
  const focused = () =>
    page.evaluate(() => {
      const element = document.activeElement.shadowRoot?.activeElement ?? document.activeElement
      return element === document.body ? 'nothing' : (element.ariaLabel ?? element.textContent.trim())
    })
  async function press(...keys) {
    for (const key of keys) await page.keyboard.press(key)
    return focused()
  }
  await page.getByLabel('Open StreamDB devtools').waitFor()
  expect(await focused()).toBe('nothing')
  expect(await press('Tab', 'Tab')).toBe('Open StreamDB devtools')
  await page.evaluate(() => (window.heardByApp.length = 0))
  expect(await press('Enter')).toBe('Status')
  expect(await press('ArrowLeft')).toBe('Outbox')
  expect(await press('ArrowRight')).toBe('Status')
  expect(await press('End', 'Home', 'ArrowRight')).toBe('Rows')
  for (const name of ['Go offline', 'Resync', 'Export JSON', 'Close StreamDB devtools']) {
    expect(await press('Tab')).toBe(name)
  }
  expect(await press('Tab', 'Tab', 'Tab', 'b', 'e')).toBe('Search rows')
  await table().toEqual([['b', 'berry', 'confirmed']])
  expect(await press('Tab', 'Enter')).toBe('b')
  await table().toHaveLength(2)
  expect(await press('Shift+Tab', 'Escape')).toBe('Search rows')
  expect(await page.getByLabel('Search rows').inputValue()).toBe('')
  expect(await press('Escape')).toBe('Open StreamDB devtools')
  expect(await page.evaluate(() => window.heardByApp)).toEqual([])
})

test('follows the colour scheme, unless given a theme', async () => {
  const colours = ({ page }) => styleOf(page.locator('.panel'), 'backgroundColor', 'color')
  const [light, dark] = [
    ['rgb(255, 255, 255)', 'rgb(27, 30, 35)'],
    ['rgb(23, 25, 29)', 'rgb(231, 233, 237)'],
  ]
  const tab = await open([])
  await tab.page.emulateMedia({ colorScheme: 'light' })
  expect(await colours(tab)).toEqual(light)
  await tab.page.emulateMedia({ colorScheme: 'dark' })
  expect(await colours(tab)).toEqual(dark)
  await tab.page.evaluate((url) => window.show({ url, theme: 'light' }), tab.stream.url)
  expect(await colours(tab)).toEqual(light)
})

test('neither takes nor leaks styles', async () => {
  const { page, goTo, table, fact } = await open([task('a')])
  await fact('State').toBe('live')
  await goTo('Rows')
  await table().toHaveLength(1)
  const everyStyle = () =>
    page.locator('.panel, .panel *').evaluateAll((elements) =>
      elements.map((element) => {
        const { color, backgroundColor, font, letterSpacing, textTransform, direction } =
          getComputedStyle(element)
        const box = element.getBoundingClientRect().toJSON()
        return { color, backgroundColor, font, letterSpacing, textTransform, direction, box }
      }),
    )
  expect(await styleOf(page.getByText('App button'), 'position', 'borderRadius')).toEqual(['static', '0px'])
  expect(await page.evaluate(() => document.styleSheets.length + document.adoptedStyleSheets.length)).toBe(0)

  const before = await everyStyle()
  await page.addStyleTag({ url: '/hostile.css' })
  expect(await styleOf(page.getByText('App button'), 'color')).toEqual(['rgb(255, 0, 0)'])
  expect(await everyStyle()).toEqual(before)
})

test('every control fits a phone', async () => {
  const { page, goTo, table } = await open([task('a', 'long '.repeat(500))])
  await page.setViewportSize({ width: 360, height: 640 })
  await goTo('Rows')
  await table().toHaveLength(1)
  const edges = await page
    .locator('header button, .toolbar > *')
    .evaluateAll((elements) => elements.map((element) => element.getBoundingClientRect().right))
  expect(edges).toHaveLength(12)
  expect(Math.max(...edges)).toBeLessThanOrEqual(360)
})
