import { join } from 'node:path'
import { configDefaults, defineConfig } from 'vitest/config'
import { entrySources, root } from './scripts/paths.mjs'
import { SLOW_TESTS } from './test/slow.mjs'

/** The longer property tests and the permutations of a change of user run on the root's version only. */
const BRIDGE_TESTS = [
  'test/collections/{actions,feed,first-load,internals,joins.property,lazy,lazy-parity,on-demand,rows,versions}.test.ts',
  'test/collections/on-demand-react.test.tsx',
  'test/react/{hydration,live-queries,paced,query-results,server-render,suspense,use-stream-db}.test.tsx',
  'test/writes/{collections,tanstack}.test.ts',
  'test/network/publishing.test.ts',
]

// The React tests run a second time: on 18, unless `npm run test:react` picks a release.
const otherReact = join(process.env.OTHER_REACT ?? join(root, 'test/support/react-18'), 'node_modules')

/** The tests of our use of TanStack DB run again on the other versions, each in test/support/tanstack-<version>. */
const onTanStack = (version: string) => {
  const home = join(root, `test/support/tanstack-${version}/node_modules/@tanstack`)
  return {
    extends: true as const,
    resolve: {
      alias: {
        '@tanstack/db': join(home, 'db/dist/esm/index.js'),
        '@tanstack/react-db': join(home, 'react-db/dist/esm/index.js'),
      },
    },
    test: {
      name: `tanstack-${version}`,
      provide: { tanstackHome: home },
      include: BRIDGE_TESTS,
    },
  }
}

const onRootVersions = {
  reactHome: join(root, 'node_modules'),
  tanstackHome: join(root, 'node_modules/@tanstack'),
}

export default defineConfig({
  resolve: { alias: entrySources },
  oxc: { jsx: { runtime: 'automatic' } },
  test: {
    environment: 'node',
    setupFiles: ['test/support/setup.mjs'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 20 } },
    // `npm test` runs `main`, and `npm run test:all` every project.
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          provide: onRootVersions,
          include: ['test/**/*.test.{ts,tsx,mjs}'],
          exclude: [...configDefaults.exclude, ...SLOW_TESTS],
          typecheck: {
            enabled: true,
            include: ['test/**/*.test-d.{ts,tsx}'],
            tsconfig: 'test/support/tsconfig.types.json',
          },
        },
      },
      { extends: true, test: { name: 'slow', provide: onRootVersions, include: SLOW_TESTS } },
      {
        extends: true,
        resolve: {
          alias: {
            react: join(otherReact, 'react'),
            'react-dom': join(otherReact, 'react-dom'),
            // Aliases reach only `import`, so whatever uses React is loaded as ESM, through Vite.
            '@testing-library/react': '@testing-library/react/dist/@testing-library/react.esm.js',
          },
        },
        test: {
          name: 'other-react',
          provide: { ...onRootVersions, reactHome: otherReact },
          include: ['test/react/**/*.test.{ts,tsx}', 'test/support/react-version.test.tsx'],
          server: { deps: { inline: ['@testing-library/react', '@tanstack/react-db'] } },
        },
      },
      onTanStack('0.14'),
      onTanStack('1.0'),
    ],
  },
})
