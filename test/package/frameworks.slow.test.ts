// The guides for Vue and Svelte: their install commands, and their components in a real page.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { copiesOfTanStackDB, emptyApp, firstSchema, INDEX_HTML, QUIET, workTheExample } from './scratch-app'
import { pack, run } from './support'

const FRAMEWORKS = {
  vue: {
    packages: ['vue@3', '@vitejs/plugin-vue@6'],
    plugin: "import plugin from '@vitejs/plugin-vue'",
    mount: "import { createApp } from 'vue'; createApp(App).mount('#root')",
  },
  svelte: {
    packages: ['svelte@5', '@sveltejs/vite-plugin-svelte@7'],
    plugin: "import { svelte as plugin } from '@sveltejs/vite-plugin-svelte'",
    mount: "import { mount } from 'svelte'; mount(App, { target: document.getElementById('root') })",
  },
}

const blockOf = (page, start) =>
  RegExp(`^\`\`\`${start}\n(.*?)^\`\`\``, 'ms').exec(readFileSync(join(root, 'docs', page), 'utf8'))[1]

let tarball
beforeAll(async () => void (tarball = await pack()))

describe.each(Object.keys(FRAMEWORKS))('%s', { timeout: 600_000 }, (name) => {
  const { packages, plugin, mount } = FRAMEWORKS[name]

  test('the guide installs one TanStack DB, and its component runs on eager and lazy collections', async () => {
    const dir = emptyApp()
    await run(dir, 'npm', ['install', 'vite@8', ...packages], QUIET)
    for (const line of blockOf(`${name}.md`, 'sh').trim().split('\n'))
      await run(dir, 'npm', line.replace('<streamdb>', tarball).split(' ').slice(1), QUIET)
    expect(copiesOfTanStackDB(dir)).toHaveLength(1)

    const write = (file, text) => writeFileSync(join(dir, file), text)
    write('index.html', INDEX_HTML)
    write('vite.config.js', `${plugin}\nexport default { plugins: [plugin()] }`)
    write('main.tsx', `import App from './App.${name}'\n${mount}`)
    write(`App.${name}`, blockOf(`${name}.md`, name))
    write('db.ts', blockOf('getting-started.md', 'ts\n// src/db.ts'))
    for (const syncMode of ['eager', 'lazy']) {
      write('schema.ts', firstSchema.replace('primaryKey:', `syncMode: '${syncMode}', primaryKey:`))
      await workTheExample(dir)
    }
  })

  test('an install with a second TanStack DB is refused, and the output names the guide', async () => {
    const install = run(emptyApp(), 'npm', ['install', tarball, `@tanstack/${name}-db`], QUIET)
    await expect(install).rejects.toThrow(`see-streamdb-${name}-guide`)
  })
})
