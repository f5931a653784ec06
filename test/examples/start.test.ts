import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { launchBrowser, serve, tempDir } from '../support'
import { boardPage, SEEDED_CARDS } from './board'
import { startExample } from './programs'

vi.setConfig({ testTimeout: 240_000 }) // Each start includes a production build.

test('the board prints its URL, steps past a taken port, stops on Ctrl-C and keeps its data', async () => {
  const taken = await serve((_request, response) => response.end())
  const args = ['--port', String(taken.port), '--data', tempDir()]
  const firstRun = startExample('board', args)
  const url = new URL(await firstRun.url())
  expect(url.hostname).toBe('127.0.0.1')
  expect(Number(url.port)).toBeGreaterThan(taken.port)

  const before = boardPage(await (await launchBrowser()).newPage(url.href))
  await before.add('Kept on disk')
  await expect.poll(() => before.isPending('Kept on disk')).toBe(false)
  await before.showsStatus('Live · SSE')

  expect(await firstRun.ctrlC()).toBe(0)
  expect(firstRun.stderr).toBe('')
  await before.showsStatus('Offline')

  const secondRun = startExample('board', args)
  const after = boardPage(await (await launchBrowser()).newPage(await secondRun.url()))
  await after.card('Kept on disk').waitFor()
  expect(await after.page.locator('.card').count()).toBe(SEEDED_CARDS + 1)
  expect(await secondRun.ctrlC()).toBe(0)
})

test('a bad option is named', async () => {
  const command = startExample('board', ['--port', 'eighty'])
  expect(await command.exited).toBe(1)
  expect(command.stderr).toBe('--port takes a whole number from 0 to 65535, not "eighty".\n')
})

test('api-writes starts and stops', async () => {
  const command = startExample('api-writes', ['--port', '0', '--data', tempDir()])
  const url = await command.url()
  expect(await (await fetch(url)).text()).toContain('<title>Notes</title>')
  expect((await fetch(`${url}/v1/stream/notes?offset=-1`)).status).toBe(401)
  expect(await command.ctrlC()).toBe(0)
  expect(command.stderr).toBe('')
})

/** Starts the Electron launcher with a shell script for its binary. */
function launchElectron(script) {
  // Electron's package looks here for its binary, and then downloads nothing.
  const binaryDir = tempDir()
  writeFileSync(join(binaryDir, 'electron'), `#!/bin/sh\n${script}\n`, { mode: 0o755 })
  return startExample('electron', ['--port', '0', '--data', tempDir()], {
    ELECTRON_OVERRIDE_DIST_PATH: binaryDir,
  })
}

test('the Electron launcher hands a built app to the binary, and stops with it', async () => {
  const command = launchElectron('ls "$1" "$1/renderer"\necho listed\nexec sleep 600')
  expect(await (await fetch(`${await command.url()}?offset=-1`)).json()).toEqual([])
  await expect.poll(() => command.stdout).toContain('listed')
  for (const file of ['package.json', 'main.cjs', 'preload.cjs', 'index.html'])
    expect(command.stdout).toContain(file)
  expect(await command.ctrlC()).toBe(0)
})

test.each([
  ['hears Ctrl-C before the launcher does', 'kill -INT $$', 0],
  ['crashes', 'kill -KILL $$', 1],
])('the Electron launcher tells when the binary %s', async (_, script, exitCode) => {
  expect(await launchElectron(script).exited).toBe(exitCode)
})
