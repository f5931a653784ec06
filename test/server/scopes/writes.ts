import { expect, test } from 'vitest'
import { errorsOf, until } from '../../support'
import { call, plain } from '../support/world'
import { change, comment, issue, keysOf, member, put, state, workspace } from './workspace'

const asGuest = { user: 'gus' }
const edit = (type, value) => ({
  type,
  key: value.id,
  value,
  headers: { operation: 'update', edits: Object.keys(value).map((name) => ({ path: [name] })) },
})

export function writeTests(kind) {
  test('no way of writing lets a guest change or learn a hidden row', async () => {
    const { push, read, write, errors } = await workspace(kind)
    await write(put({ issues: [issue('gone', 'SECRET')], comments: [comment('SECRET-orphan', 'gone')] }))
    await write((tx) => tx.issues.delete('gone'))
    const rows = async () => (await read('ann', 'offset=snapshot')).events.flatMap(({ value }) => value ?? [])
    const before = await rows()
    const taken = [
      ['issues', issue('SECRET-1', 'open')],
      ['issues', issue('SECRET-draft', 'open')],
      ['issues', issue('new', 'SECRET')],
      ['issues', issue('a', 'SECRET')],
      ['issues', issue('a', 'open', { draft: true, author: 'ann' })],
      ['issues', issue('gone', 'open')],
      ['comments', comment('SECRET-c', 'a')],
      ['comments', comment('new', 'SECRET-1')],
      ['comments', comment('new', 'no such issue')],
      ['comments', comment('a1', 'SECRET-1')],
      ['members', member('gus', 'SECRET')],
      ['members', { ...member('gus', 'open'), project: 'SECRET' }],
      ['invites', { id: 'mine', project: 'SECRET' }],
    ] as const
    const writes = [
      ...taken.flatMap(([name, value]) => [
        plain(state[name].upsert({ value })),
        plain(state[name].insert({ value })),
        plain(edit(name, value)),
        call('upsert', [name, value]),
      ]),
      plain(state.issues.delete({ key: 'SECRET-1' })),
      {
        ...plain(edit('issues', { id: 'a', title: 'x' }), edit('issues', { id: 'SECRET-1', title: 'x' })),
        gathered: true,
      },
      call('remove', ['issues', 'SECRET-1']),
      call('join', 'a guess'),
    ]
    const reply = await push(writes, asGuest)
    expect([reply.applied, reply.refused.length]).toEqual([[], writes.length])
    expect(JSON.stringify(reply)).not.toContain('SECRET')
    expect(await rows()).toEqual(before)
    expect(errors.map(({ cause }) => cause?.code)).toEqual(['row-not-found'])
  })

  test('handle.read sees every row, on any instance, and cannot write', async () => {
    const { instance, stream } = await workspace(kind)
    const { handle } = instance()
    expect(await handle.read(stream, (tx: any) => tx.invites.get('SECRET-code').project)).toBe('SECRET')
    await expect(handle.read(stream, (tx: any) => tx.issues.delete('a'))).rejects.toThrow('only read')
    expect(await handle.read(stream, (tx: any) => tx.issues.find({}).length)).toBe(3)
  })

  test('a mutator sees only its user’s rows', async () => {
    const { device } = await workspace(kind)
    for (const [user, title] of [
      ['gus', '1 issues, and nothing'],
      ['ann', '3 issues, and title of SECRET-1'],
    ]) {
      const { db } = await device(user)
      await db.mutate.tally({ id: user, peek: 'SECRET-1' }).confirmed
      expect(db.collections.issues.get(user).title).toBe(title)
    }
  })

  test('a privileged mutator joins a project by a row that the device never has', async () => {
    const { device } = await workspace(kind)
    const { db, sent } = await device('gus')
    await db.mutate.join('SECRET-code').confirmed
    expect([keysOf(db), keysOf(db, 'invites'), errorsOf(db)]).toEqual([['SECRET-1', 'a'], [], []])
    expect(sent.text).not.toContain('SECRET-code')
  })

  test('the undo of a privileged call is refused whole if it touched a hidden row', async () => {
    const { push, read } = await workspace(kind)
    const join = call('join', 'SECRET-code')
    await push([join], asGuest)
    const undo = { ...plain(state.members.delete({ key: 'gus in SECRET' })), undoes: join.id }
    expect((await push([undo], asGuest)).applied).toEqual([])
    expect((await read('gus', 'offset=snapshot')).text).toContain('gus in SECRET')
  })

  test('a user founds a project, fills it, invites another and leaves, all offline', async () => {
    const { device } = await workspace(kind)
    const [{ db, front }, ann] = [await device('gus'), (await device('ann')).db]
    await front.down()
    const writes = [
      put({ issues: [issue('n', 'new')], members: [member('gus', 'new')] }),
      put({ comments: [comment('n1', 'n')], members: [member('ann', 'new')] }),
      (tx) => tx.members.delete('gus in new'),
    ].map((recipe) => db.write(recipe))
    const late = db.write(change('n', { title: 'too late' }))
    await front.up()
    await Promise.all(writes.map(({ confirmed }) => confirmed))
    await expect(late.confirmed).rejects.toThrow()
    await expect.poll(() => [keysOf(db), keysOf(ann, 'comments')]).toEqual([['a'], ['SECRET-c', 'a1', 'n1']])
  })

  test.each(['one push', 'two pushes'])('an issue and then its comment are deleted in %s', async (how) => {
    const { push, handle, stream } = await workspace(kind)
    const writes = [
      plain(state.comments.insert({ value: comment('a2', 'a') })),
      plain(state.issues.delete({ key: 'a' })),
      ...['a1', 'a2'].map((key) => plain(state.comments.delete({ key }))),
    ]
    for (const some of how === 'one push' ? [writes] : [writes.slice(0, 2), writes.slice(2)])
      expect((await push(some, asGuest)).refused).toEqual([])
    expect(await handle.read(stream, (tx: any) => tx.comments.find({ issueId: 'a' }))).toEqual([])
  })

  if (kind !== 'a URL') {
    test('the undo of a delete finds the row’s children after a restart', async () => {
      const { push, instance, read } = await workspace(kind)
      const removal = plain(state.issues.delete({ key: 'a' }))
      await push([removal], asGuest)
      const undo = { ...plain(state.issues.insert({ value: issue('a', 'open') })), undoes: removal.id }
      expect((await instance().push([undo], asGuest)).refused).toEqual([])
      expect((await read('gus', 'offset=snapshot')).text).toContain('text of a1')
    })
  }

  test('the undo of a delete brings back the row’s children', async () => {
    const { device } = await workspace(kind)
    const { db } = await device('gus')
    await db.write((tx) => tx.issues.delete('a')).confirmed
    expect(keysOf(db, 'comments')).toEqual([])
    db.undo()
    await until(() => keysOf(db, 'comments').length)
    expect(errorsOf(db)).toEqual([])
  })
}
