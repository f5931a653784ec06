import { describe, expect, test } from 'vitest'
import { cdpOf, until } from '../support'
import { startPages } from './browsers'
import { BOTH, descriptionOf, issue, type } from './world'

const select = ({ field }, ...range) =>
  field.evaluate((node, range) => node.setSelectionRange(...range), range)
const selectionOf = ({ field }) =>
  field.evaluate((node) => [
    node.value.slice(0, node.selectionStart),
    node.value.slice(node.selectionStart, node.selectionEnd),
  ])
const shows = ({ field }, text) => expect.poll(() => field.inputValue()).toEqual(text)

describe.each(BOTH)('with %s', (kind) => {
  test('two people type at one spot, and undo takes back only their own', async () => {
    const { visit } = await startPages(kind, 'Textarea', [issue('1', '[]')])
    const [ann, bob] = await Promise.all([visit('ann'), visit('bob')])
    await ann.page.evaluate(() => void db.collections.issues.update('1', (row) => void (row.title = 'Mine')))
    const [lower, upper] = ['abcdefghijklmnopqrstuvwxyz 😀', 'ABCDEFGHIJKLMNOPQRSTUVWXYZ']
    for (const person of [ann, bob]) await select(person, 1, 1)
    await Promise.all([ann.keys.type(lower, { delay: 50 }), bob.keys.type(upper, { delay: 50 })])
    for (const person of [ann, bob])
      await shows(person, expect.toBeOneOf([`[${lower}${upper}]`, `[${upper}${lower}]`]))
    const merged = await ann.field.inputValue()
    await shows(bob, merged)

    let steps = 0
    for (; /[a-z]/.test(await ann.field.inputValue()); steps++) await ann.keys.press('Control+z')
    await shows(bob, `[${upper}]`)
    expect(await ann.page.evaluate(() => db.collections.issues.get('1').title)).toBe('Mine')
    while (steps--) await ann.keys.press('Control+Shift+z')
    await shows(bob, merged)
    expect([...ann.browser.pageErrors, ...(await ann.page.evaluate(() => errors))]).toEqual([])
  })

  test('tabs share a document offline, and a killed browser has every keystroke', async () => {
    const { visit, proxy, typist } = await startPages(kind, 'Textarea')
    const one = await visit('ann')
    const two = await visit('ann', one.browser)
    await proxy.down()
    let text = 'Hello'
    for (const [turn, letter] of [...'abcdefgh'].entries()) {
      const tab = turn % 2 ? two : one
      await shows(tab, text)
      await select(tab, text.length, text.length)
      await tab.keys.type(letter)
      text += letter
    }
    // The other tab has it from the store.
    await shows(one, text)
    const again = await visit('ann', await one.browser.relaunch())
    expect(await again.field.inputValue()).toBe(text)
    await proxy.up()
    const bob = await typist('bob')
    await bob.shows(text)
    await until(() => descriptionOf(bob.db) === text)
  })
})

test.each(BOTH)('a selection and the scroll position stay through a peer’s edits, with %s', async (kind) => {
  const lines = '\n'.repeat(80)
  const { visit, typist } = await startPages(kind, 'Textarea', [issue('1', `one two three${lines}`)])
  const [ann, bob] = [await visit('ann'), await typist('bob')]
  await select(ann, 4, 7, 'backward')
  await ann.field.evaluate((node) => (node.scrollTop = 300))
  bob.doc.transact(() => {
    bob.text.insert(7, '>')
    bob.text.insert(4, '<')
    bob.text.delete(0, 2)
  })
  await shows(ann, `e <two> three${lines}`)
  expect(await selectionOf(ann)).toEqual(['e <', 'two'])
  expect(await ann.field.evaluate((node) => [node.selectionDirection, node.scrollTop])).toEqual([
    'backward',
    300,
  ])
})

test.each(BOTH)('composing with an input method outlasts a peer’s edit, with %s', async (kind) => {
  const { visit, typist } = await startPages(kind, 'Textarea')
  const [ann, bob] = [await visit('ann'), await typist('bob')]
  const cdp = await cdpOf(ann.page)
  const compose = (text) =>
    cdp.send('Input.imeSetComposition', { text, selectionStart: text.length, selectionEnd: text.length })
  await select(ann, 5, 5)
  await compose('に')
  await bob.shows('Helloに')
  type(bob.text, 0, 'Bob: ')
  await bob.db.flush()
  await ann.page.evaluate(() => db.sync())
  await compose('にほ')
  await compose('にほん')
  await cdp.send('Input.insertText', { text: '日本' })
  await shows(ann, 'Bob: Hello日本')
  await ann.keys.type('!')
  await bob.shows('Bob: Hello日本!')
})

test('a refused edit leaves the field and is shown beside it, and typing goes on where it was', async () => {
  const { visit, edit, typist } = await startPages('a handler', 'Textarea', [
    issue('1', 'one two', { locked: true }),
  ])
  const ann = await visit('ann')
  await select(ann, 3, 3)
  await ann.keys.insertText(' <b>and</b>')
  await expect.poll(() => ann.page.locator('pre').allTextContents()).toEqual([' <b>and</b>'])
  await shows(ann, 'one two')
  await edit('1', { locked: false })
  await ann.keys.type(',')
  await (await typist('bob')).shows('one, two')
})

test.each([
  ['Textarea', 'a\nb\nc', 'a\r\nb\r\nc!?'],
  ['Input', 'abc', 'a\r\nb\r\nc!?'],
])(
  '%s keeps the line ends and embeds that it cannot show, and follows its key',
  async (editor, shown, expected) => {
    const { visit, typist } = await startPages('a handler', editor, [
      issue('1', 'a\r\nb\r\nc'),
      issue('2', 'Second'),
    ])
    const [ann, bob] = [await visit('ann'), await typist('bob')]
    await select(ann, shown.length, shown.length)
    await ann.keys.type('!')
    await bob.shows('a\r\nb\r\nc!')
    bob.text.insert(0, '>')
    bob.text.insertEmbed(1, { image: 'a.png' })
    await shows(ann, `>${shown}!`)
    await ann.keys.type('?')
    await ann.page.evaluate(() => show('2'))
    await shows(ann, 'Second')
    await bob.shows(`>${expected}`)
  },
)

test.each([
  ['Form', 'Save'],
  ['Form', 'Reset'],
  ['Outside', 'Save'],
])('the text outlasts a reset, in %s by %s', async (editor, button) => {
  const { visit, typist } = await startPages('a handler', editor)
  const ann = await visit('ann')
  await select(ann, 2, 2)
  await ann.page.evaluate(() => addEventListener('reset', () => (window.wasReset = true)))
  await ann.page.getByText(button).click()
  await ann.page.waitForFunction(() => window.wasReset)
  await shows(ann, 'Hello')
  await ann.page.evaluate(() => show('1'))
  await ann.field.focus()
  await ann.keys.type('!')
  await (await typist('bob')).shows('He!llo')
})

test.each([
  ['Email', ' ann@a.co', 'm', ' ann@a.com'],
  ['NoDigits', 'Hello', 'o7!7', 'Helloo!'],
])('%s agrees with its document, though its value is changed', async (editor, start, keys, expected) => {
  const { visit, typist } = await startPages('a handler', editor, [issue('1', start)])
  const ann = await visit('ann')
  await ann.keys.press('End')
  await ann.keys.type(keys)
  await ann.page.evaluate(() => db.flush())
  expect((await typist('bob')).text.toString()).toBe(expected)
})

test.each(['locked', 'deleted'])('words typed into a %s row are shown in their order', async (how) => {
  const { visit, device } = await startPages('a handler', 'Textarea', [
    issue('1', 'Hello', { locked: how === 'locked' }),
  ])
  const ann = await visit('ann')
  if (how === 'deleted') {
    const bob = device('bob')
    await bob.sync()
    bob.collections.issues.delete('1')
    await shows(ann, '')
  }
  let typed = ''
  for (const word of ['one', ' two', ' three', ' four', ' five']) {
    await ann.keys.type(word)
    typed += word
    await expect.poll(() => ann.page.locator('pre').allTextContents()).toEqual([typed])
  }
})

test('the last words are sent when the owner of the database unmounts', async () => {
  const { visit, typist } = await startPages('a handler', 'Owner')
  const ann = await visit('ann')
  await ann.keys.type(' world')
  await ann.page.evaluate(() => show(undefined))
  await (await typist('bob')).shows('Hello world')
})

test.each([
  ['close', 'Hello'],
  ['destroy', ''],
])('the field is read-only after db.%s()', async (how, text) => {
  const { page } = await (await startPages('a handler', 'Textarea')).visit('ann')
  await page.evaluate((how) => db[how](), how)
  await expect
    .poll(() => page.locator('textarea').evaluate(({ readOnly, value }) => [readOnly, value]))
    .toEqual([true, text])
})
