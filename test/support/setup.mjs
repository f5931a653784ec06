import { afterAll, afterEach, beforeEach } from 'vitest'
import { pendingCleanups, runCleanups } from './cleanup.mjs'

let openedBeforeTest = 0
beforeEach(() => {
  openedBeforeTest = pendingCleanups()
})
afterEach(() => runCleanups(openedBeforeTest))
afterAll(() => runCleanups())
