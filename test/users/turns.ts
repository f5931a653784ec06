import { describe, expect, test } from 'vitest'
import { errorsOf, faults, isAppend, until } from '../support'
import { add, closes, idsOf, shows, startDevice } from './world'

/** Two users take turns on one device. */
export function testTurns(storage, syncMode?) {
  describe.each([
    ['the handler', () => ({})],
    ['the app', (user) => ({ user })],
  ])('where %s names the user', (_, as) => {
    test('the next user never sees the first one’s rows, whose unsent write waits for them', async () => {
      const device = await startDevice(storage(), syncMode)
      await (await device.withUnsentWrite(as('ann'))).close()
      await device.proxy.up()
      device.signedIn = 'bob'
      const bob = device.open(as('bob'))
      await add(bob, 'early').confirmed
      await shows(bob, ['b', 'early'])
      expect([[...bob.shown].sort(), bob.outbox.size, errorsOf(bob)]).toEqual([['b', 'early'], 0, []])
      await bob.close()
      expect([await device.keysOf('ann'), await device.keysOf('bob')]).toEqual([['a'], ['b', 'early']])

      device.signedIn = 'ann'
      const ann = device.open(as('ann'))
      await ann.flush()
      await shows(ann, ['a', 'w'])
      expect(await device.keysOf('ann')).toEqual(['a', 'w'])
    })

    test('an open database whose user has changed stops and empties, and keeps its write', async () => {
      const device = await startDevice(storage(), syncMode)
      const ann = await device.synced(as('ann'))
      device.signedIn = 'bob'
      const write = add(ann, 'w')
      await closes(ann)
      await write.saved
      expect([idsOf(ann), ann.outbox.size, ann.status.error.code]).toEqual([[], 0, 'user-changed'])
      expect(errorsOf(ann).map(({ code }) => code)).toEqual(['user-changed'])
      await expect(ann.sync()).rejects.toMatchObject({ code: 'user-changed' })
      await ann.close()
      device.signedIn = 'ann'
      await device.open(as('ann')).flush()
      expect([await device.keysOf('ann'), await device.keysOf('bob')]).toEqual([['a', 'w'], ['b']])
    })

    test('a sign-out while offline removes the rows, and the unsent write lands when its user is back', async () => {
      const device = await startDevice(storage(), syncMode)
      const ann = await device.withUnsentWrite(as('ann'))
      await ann.destroy()
      expect(idsOf(ann)).toEqual([])
      for (const options of [{}, { user: 'ann' }]) {
        const offline = device.open(options)
        await until(() => offline.status.connection === 'offline')
        expect([offline.status.ready, offline.shown.has('a')]).toEqual([false, false])
        expect(offline.outbox.size).toBe('user' in options ? 1 : 0)
        await offline.destroy()
      }
      await device.proxy.up()
      device.signedIn = 'bob'
      await (await device.synced(as('bob'))).destroy()
      device.signedIn = 'ann'
      const back = device.open(as('ann'))
      await back.flush()
      await shows(back, ['a', 'w'])
      expect([await device.keysOf('ann'), await device.keysOf('bob')]).toEqual([['a', 'w'], ['b']])
    })

    test('a write that landed with no reply before a sign-out is not applied again', async () => {
      const device = await startDevice(storage(), syncMode)
      const ann = await device.synced({ ...as('ann'), live: false })
      const hold = faults.hold({ reply: true })
      device.proxy.once(isAppend, hold)
      await add(ann, 'w').saved
      await until(async () => (await device.keysOf('ann')).includes('w'))
      await ann.destroy()
      await device.remove('ann', 'w')
      const back = await device.synced(as('ann'))
      await back.flush()
      expect([await device.keysOf('ann'), back.outbox.size]).toEqual([['a'], 0])
    })

    test('an edit of a row waits over a sign-out until the rows are back', async () => {
      const device = await startDevice(storage(), syncMode)
      const ann = await device.withUnsentWrite(as('ann'))
      await ann.collections.todos.utils.load('a')
      await ann.write((tx) => tx.todos.update('a', (todo) => void (todo.text = 'edited'))).saved
      await ann.destroy()
      await device.proxy.up()
      await device.open(as('ann')).flush()
      expect((await device.snapshot('ann')).events[0].value).toEqual({ id: 'a', text: 'edited' })
    })

    test('the second user’s write outlasts the first one’s forced sign-out', async () => {
      const device = await startDevice(storage(), syncMode)
      await (await device.synced(as('ann'))).close()
      device.signedIn = 'bob'
      await (await device.withUnsentWrite(as('bob'))).close()
      await device.proxy.up()
      device.signedIn = 'ann'
      await (await device.withUnsentWrite(as('ann'))).destroy({ force: true })
      await device.proxy.up()
      for (const user of ['bob', 'ann']) {
        device.signedIn = user
        const db = await device.synced(as(user))
        await db.flush()
        await db.close()
      }
      expect([await device.keysOf('ann'), await device.keysOf('bob')]).toEqual([['a'], ['b', 'w']])
    })

    test('a user who has lost access loses the rows, keeps the writes as failed, and can be let in again', async () => {
      const device = await startDevice(storage(), syncMode)
      const ann = await device.withUnsentWrite(as('ann'))
      await ann.collections.todos.utils.load('a')
      ann.collections.todos.update('a', (todo) => void (todo.text = 'edited'))
      device.banned.add('ann')
      await device.proxy.up()
      await shows(ann, [])
      const failed = (db) => db.outbox.toArray.map(({ state, changes }) => [state, changes[0].key])
      expect(failed(ann)).toEqual([
        ['failed', 'w'],
        ['failed', 'a'],
      ])
      await ann.close()

      await device.proxy.down()
      const offline = device.open(as('ann'))
      await until(() => offline.status.connection === 'offline')
      expect([[...offline.shown], failed(offline).length]).toEqual([[], 2])
      device.banned.clear()
      await device.proxy.up()
      await shows(offline, ['a', 'w'])
      await until(() => !offline.outbox.size)
      expect((await device.snapshot('ann')).events.flatMap(({ value }) => value?.text ?? [])).toEqual([
        'edited',
        'w',
      ])
    })

    test('a stranger with no access, under an open database, costs no write and adds none', async () => {
      const device = await startDevice(storage(), syncMode)
      const ann = await device.withUnsentWrite(as('ann'))
      device.banned.add((device.signedIn = 'eve'))
      await device.proxy.up()
      await shows(ann, [])
      await expect(add(ann, 'by eve').confirmed).rejects.toMatchObject({ code: 'refused' })
      await ann.close()
      device.signedIn = 'ann'
      await (await device.synced(as('ann'))).flush()
      expect(await device.keysOf('ann')).toEqual(['a', 'w'])
    })
  })

  test('with no answer, a start opens the store of the last user', async () => {
    const device = await startDevice(storage(), syncMode)
    for (const user of ['ann', 'bob', 'ann']) {
      device.signedIn = user
      await (await device.synced()).close()
      await device.proxy.down()
      const offline = device.open()
      await shows(offline, [user[0]])
      await offline.close()
      await device.proxy.up()
    }
  })
}
