import { beforeAll, describe } from 'vitest'
import { lazyRows } from './lazy'
import { logout } from './logout'
import { navigating } from './navigating'
import { launchWebKit, launchWebKitOnDisk } from './support'
import { restarting, syncing } from './syncing'
import { closing, reloading } from './unloading'

let driven, onDisk
const browser = () => driven
beforeAll(async () => {
  driven = await launchWebKit()
  onDisk = await launchWebKitOnDisk()
}, 300_000)

describe('syncing', () => syncing(browser))
describe('restarting', () => restarting(() => onDisk))
describe('navigating', () => navigating(browser, { cachesLivePages: true }))
describe('reloading', () => reloading(() => onDisk))
describe('lazy rows', () => lazyRows(() => onDisk))
describe('closing', () => closing(browser))
describe('logout', () => logout(browser))
