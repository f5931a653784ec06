import { describe, expect, test } from 'vitest'
import { startPages } from './browsers'
import { BOTH, issue } from './world'

const EDITORS = {
  Tiptap: {
    read: () => window.editor.getText({ blockSeparator: '\n' }),
    cursor: '.collaboration-carets__label',
  },
  CodeMirror: { read: () => window.view.state.doc.toString(), cursor: '.cm-ySelectionInfo' },
}

describe.each(Object.entries(EDITORS))('%s', (editor, { read, cursor }) => {
  const shows = ({ page }, text) => expect.poll(() => page.evaluate(read)).toBe(text)
  const cursorsOn = ({ page }) => expect.poll(() => page.locator(cursor).allTextContents())

  test.each(BOTH)('merges two people’s typing with %s', async (kind) => {
    const { visit } = await startPages(kind, editor, [issue('1')])
    const [ann, bob] = await Promise.all([visit('ann'), visit('bob')])
    await ann.keys.type('middle')
    await shows(bob, 'middle')
    await bob.keys.press('Home')
    await ann.keys.press('Control+b')
    await Promise.all([ann.keys.type(' and end', { delay: 40 }), bob.keys.type('Start, ', { delay: 40 })])
    for (const person of [ann, bob]) await shows(person, 'Start, middle and end')
    if (editor === 'Tiptap')
      expect(await bob.page.evaluate(() => window.editor.getHTML())).toContain('<strong> and end</strong>')
    await cursorsOn(ann).toEqual(kind === 'a handler' ? ['bob'] : [])
    await cursorsOn(bob).toEqual(kind === 'a handler' ? ['ann'] : [])
    await bob.page.close()
    await cursorsOn(ann).toEqual([])
    await shows(await visit('bob', bob.browser), 'Start, middle and end')
    expect([...ann.browser.pageErrors, ...(await ann.page.evaluate(() => errors))]).toEqual([])
  })

  test('drops a refused edit, and goes on', async () => {
    const { visit, edit } = await startPages('a handler', editor, [issue('1')])
    const [ann, bob] = await Promise.all([visit('ann'), visit('bob')])
    await ann.keys.type('Kept')
    await shows(bob, 'Kept')
    await edit('1', { locked: true })
    await ann.keys.press('Control+a')
    await ann.keys.insertText('Refused')
    await expect.poll(() => ann.page.locator('pre').allTextContents()).toEqual(['Refused'])
    await shows(ann, 'Kept')
    await edit('1', { locked: false })
    await ann.keys.press('Control+z')
    const undone = await ann.page.evaluate(read)
    expect(['Kept', '']).toContain(undone)
    await ann.keys.press('Control+End')
    await ann.keys.type('!')
    await shows(bob, `${undone}!`)
    await cursorsOn(bob).toEqual(['ann'])
    await cursorsOn(ann).toEqual(['bob'])
    expect([...ann.browser.pageErrors, ...ann.logged]).toEqual([])
  })

  test('makes no edit of its own when the document has been emptied', async () => {
    const { visit, edit, handle, stream } = await startPages('a handler', editor, [
      issue('1', '', { locked: true }),
    ])
    const [ann, bob] = await Promise.all([visit('ann'), visit('bob')])
    const edits = ({ page }) =>
      page.evaluate(() => db.outbox.toArray.filter(({ name }) => /edit/.test(name)).length)
    /** An editor compares itself with the document whenever it draws. */
    async function redraw({ page, field }) {
      await field.blur()
      await field.click()
      await page.evaluate(() => db.flush())
    }
    await ann.keys.insertText('Refused')
    await expect.poll(() => ann.page.locator('pre').allTextContents()).toEqual(['Refused'])
    for (let count = 0; count < 3; count++) await redraw(ann)
    expect(await edits(ann)).toBe(1)

    await edit('1', { locked: false })
    await ann.keys.insertText('Taken')
    await shows(bob, 'Taken')
    await handle.write(stream, (tx) => tx.issues.delete('1'))
    await shows(bob, '')
    await redraw(bob)
    expect(await edits(bob)).toBe(0)
  })
})
