import { expect, onTestFinished, test, vi } from 'vitest'
import { call, setUp } from './support/world'

test('with no onError, an outage is logged once and not for every request', async () => {
  const log = vi.spyOn(console, 'error').mockImplementation(() => {})
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks())
  const { upstream, instance } = await setUp()
  const { push } = instance({ onError: undefined })
  const fail = async () => expect((await push([call('count', 'a')])).status).toBeGreaterThanOrEqual(500)
  await upstream.down()
  await fail()
  await fail()
  expect(log).toHaveBeenCalledTimes(1)
  vi.setSystemTime(Date.now() + 10_000)
  await fail()
  expect(log).toHaveBeenCalledTimes(2)
})
