import { beforeAll, describe } from 'vitest'
import { lazyRows } from './lazy'
import { logout } from './logout'
import { navigating } from './navigating'
import { launchFirefox } from './support'
import { restarting, syncing } from './syncing'
import { closing, reloading } from './unloading'

let running
const browser = () => running
beforeAll(async () => void (running = await launchFirefox()), 300_000)

describe('syncing', () => syncing(browser))
describe('restarting', () => restarting(launchFirefox))
describe('navigating', () => navigating(browser, { cachesLivePages: false }))
describe('reloading', () => reloading(browser))
describe('lazy rows', () => lazyRows(browser))
describe('closing', () => closing(browser))
describe('logout', () => logout(browser))
