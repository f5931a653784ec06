import { once } from 'node:events'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { findFirefox } from '../../../scripts/find-firefox.mjs'
import { tempDir } from '../../support/temp-dir.mjs'
import { startProgram } from './program.mjs'

const PREFERENCES = {
  'marionette.port': 0,
  // No name resolves, so only the tests' own 127.0.0.1 can be reached.
  'network.dns.disabled': true,
  'network.trr.mode': 5,
  'network.proxy.type': 0,
  // Nor does Firefox try: no updates, telemetry, block lists or probes.
  'app.normandy.enabled': false,
  'app.update.disabledForTesting': true,
  'browser.newtab.preload': false,
  'browser.newtabpage.enabled': false,
  'browser.region.network.url': '',
  'browser.safebrowsing.update.enabled': false,
  'browser.search.update': false,
  'browser.topsites.contile.enabled': false,
  'datareporting.healthreport.uploadEnabled': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'datareporting.usage.uploadEnabled': false,
  'dom.push.connection.enabled': false,
  'extensions.getAddons.cache.enabled': false,
  'extensions.systemAddon.update.enabled': false,
  'extensions.update.enabled': false,
  'media.gmp-manager.updateEnabled': false,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'services.settings.server': 'data:,#remote-settings-dummy/v1',
  'toolkit.telemetry.enabled': false,
  // A start after a kill is like any other.
  'browser.sessionstore.resume_from_crash': false,
  'toolkit.startup.max_resumed_crashes': -1,
  'dom.ipc.processPrelaunch.enabled': false,
}

/** Marionette's protocol: each message is its length, a colon, and JSON. Resolves to a function that sends one. */
async function connectMarionette(port) {
  const socket = connect(port, '127.0.0.1')
  const replies = new Map()
  let received = Buffer.alloc(0)
  let lastId = 0
  socket.on('data', (chunk) => {
    received = Buffer.concat([received, chunk])
    for (let colon; (colon = received.indexOf(':')) > 0;) {
      const end = colon + 1 + Number(received.subarray(0, colon))
      if (received.length < end) return
      const message = JSON.parse(received.subarray(colon + 1, end))
      received = received.subarray(end)
      if (Array.isArray(message)) replies.get(message[1])(message[2], message[3])
    }
  })
  await once(socket, 'data')
  // A killed browser resets the connection.
  socket.on('error', () => {})
  return (command, parameters = {}) =>
    new Promise((resolve, reject) => {
      replies.set(++lastId, (error, result) =>
        error ? reject(new Error(`${command}: ${error.message}`)) : resolve(result),
      )
      const text = JSON.stringify([0, lastId, `WebDriver:${command}`, parameters])
      socket.write(`${Buffer.byteLength(text)}:${text}`)
    })
}

/** Headless Firefox, with a profile on disk. */
export async function launchFirefox(profileDir = tempDir()) {
  const { path, env } = findFirefox()
  const preferences = Object.entries(PREFERENCES).map(
    ([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`,
  )
  writeFileSync(join(profileDir, 'user.js'), preferences.join(''))
  const portFile = join(profileDir, 'MarionetteActivePort')
  rmSync(portFile, { force: true })
  const program = startProgram(path, ['--headless', '--marionette', '--no-remote', '--profile', profileDir], {
    env: {
      ...env,
      HOME: profileDir,
      MOZ_CRASHREPORTER_DISABLE: '1',
      // Without this, a release build ignores `services.settings.server`.
      MOZ_REMOTE_SETTINGS_DEVTOOLS: '1',
    },
  })
  const send = await connectMarionette(await program.started(() => Number(readFileSync(portFile, 'utf8'))))
  await send('NewSession', { pageLoadStrategy: 'none' })
  const { value: home } = await send('GetWindowHandle')
  const select = (handle, focus = false) => send('SwitchToWindow', { handle, focus })
  let isKilled = false

  return {
    async open(url) {
      await select(home)
      const { handle } = await send('NewWindow', { type: 'window' })
      await select(handle)
      await send('Navigate', { url })
      let cover
      const close = (each) => select(each).then(() => send('CloseWindow'))
      return {
        // Another window would leave the page visible. Another tab of its own window hides it.
        async hide() {
          await select(handle)
          cover = (await send('NewWindow', { type: 'tab', focus: true })).handle
        },
        async show() {
          await close(cover)
          cover = undefined
        },
        async close() {
          if (isKilled) return
          await close(handle)
          if (cover) await close(cover)
        },
      }
    },
    async relaunch() {
      isKilled = true
      await program.kill()
      return launchFirefox(profileDir)
    },
  }
}
