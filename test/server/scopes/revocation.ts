import { expect, test } from 'vitest'
import { until } from '../../support'
import { call, readRequest } from '../support/world'
import { change, workspace } from './workspace'

async function listenTo(handle, user) {
  const { body } = await handle(readRequest('offset=now&live=sse&changes=rows', { user }))
  const heard = { text: '', hasEnded: false }
  void (async () => {
    for await (const text of body.pipeThrough(new TextDecoderStream())) heard.text += text
  })().finally(() => (heard.hasEnded = true))
  return heard
}

export function revocationTests(kind) {
  const withLog = kind !== 'a URL'

  test.each(['the revoking instance', 'the reader’s instance'])(
    'after revoke, nothing arrives that %s commits',
    async (writer) => {
      const revoking = await workspace(kind)
      const { handle, read, write } = withLog ? revoking.instance() : revoking
      const [gus, ann] = [await listenTo(handle, 'gus'), await listenTo(handle, 'ann')]
      const { offset } = await read('gus', 'offset=now')
      const poll = read('gus', `offset=${encodeURIComponent(offset)}&live=long-poll`)
      await read('ann', 'offset=now')
      revoking.banned.add('gus')
      await revoking.handle.revoke('gus')
      await (writer === 'the revoking instance' ? revoking.write : write)(
        change('a', { title: 'afterwards' }),
      )
      await until(() => ann.text.includes('afterwards') && gus.hasEnded)
      expect([gus.text.includes('afterwards'), ann.hasEnded, (await poll).status]).toEqual([
        false,
        false,
        403,
      ])
      expect(revoking.errors).toEqual([])
    },
  )

  test('revoke ends a read of a quiet stream, and a user who still has access goes on', async () => {
    const revoking = await workspace(kind)
    const { handle, device, write } = withLog ? revoking.instance() : revoking
    const [heard, { db }] = [await listenTo(handle, 'gus'), await device('gus')]
    await revoking.handle.revoke('gus')
    await until(() => heard.hasEnded)
    await write(change('a', { title: 'goes on' }))
    await expect.poll(() => db.collections.issues.get('a').title).toBe('goes on')
  })

  test('a push whose body ends after a revoke is not committed', async () => {
    const revoking = await workspace(kind)
    const { push, handle } = withLog ? revoking.instance() : revoking
    let sendBody
    const body = new ReadableStream(
      { pull: (controller) => void (sendBody = controller) },
      { highWaterMark: 0 },
    )
    const reply = push([], { user: 'gus', body })
    await until(() => sendBody)
    await revoking.handle.revoke('gus')
    sendBody.enqueue(new TextEncoder().encode(JSON.stringify({ writes: [call('remove', ['issues', 'a'])] })))
    sendBody.close()
    expect((await reply).status).toBe(503)
    expect(await handle.read(revoking.stream, (tx: any) => tx.issues.get('a'))).toBeDefined()
  })

  test('a request that was being authorised during a revoke is authorised again', async () => {
    const { instance, stream } = await workspace(kind)
    let isAllowed = true
    const { handle, read } = instance({
      async authorize() {
        if (!isAllowed) return false
        isAllowed = false
        await handle.revoke('gus')
        return { stream, user: 'gus' }
      },
    })
    expect((await read('gus', 'offset=snapshot')).status).toBe(403)
  })
}
