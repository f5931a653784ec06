import { join } from 'node:path'
import { defineConfig } from 'vitest/config'
import { entrySources, root } from './scripts/paths.mjs'

const react18 = join(root, 'test/support/react-18/node_modules')

export default defineConfig({
  resolve: { alias: entrySources },
  oxc: { jsx: { runtime: 'automatic' } },
  test: {
    environment: 'node',
    setupFiles: ['test/support/setup.mjs'],
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 20 } },
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          include: ['test/**/*.test.{ts,tsx,mjs}'],
          typecheck: {
            enabled: true,
            include: ['test/**/*.test-d.{ts,tsx}'],
            tsconfig: 'test/support/tsconfig.types.json',
          },
        },
      },
      {
        extends: true,
        resolve: {
          alias: {
            react: join(react18, 'react'),
            'react-dom': join(react18, 'react-dom'),
            // Aliases reach only `import`, so whatever uses React is loaded as ESM, through Vite.
            '@testing-library/react': '@testing-library/react/dist/@testing-library/react.esm.js',
          },
        },
        test: {
          name: 'react-18',
          include: ['test/react/**/*.test.{ts,tsx}', 'test/support/react-version.test.tsx'],
          server: { deps: { inline: ['@testing-library/react', '@tanstack/react-db'] } },
        },
      },
    ],
  },
})
