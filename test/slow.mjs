// The tests that `npm test` leaves to `npm run test:all`.
//
// A file belongs here if it takes over about 20 s, installs packages, or needs any program but Chromium and better-sqlite3.
// Name a new one `*.slow.test.ts`, or list it or its folder below. A new program goes into the table in scripts/test.mjs.
export const SLOW_TESTS = [
  'test/**/*.slow.test.{ts,tsx,mjs}',

  // They install packages, or build or compile an app.
  'test/compat/released-examples.test.ts',
  'test/docs/first-app.test.ts',
  'test/examples/{api-writes,board,electron,hosts,pwa,start,tracker,types}.test.ts',
  'test/package/{git-install,hosts,imports,tarball}.test.ts',
  'test/react/hot-reload.test.ts',

  // They need Firefox, WebKit, nginx, Caddy or SQLite.
  'test/engines/{firefox,webkit}.test.ts',
  'test/network/{many-streams,nginx}.test.ts',
  'test/producers/rails-caddy.test.ts',
  'test/server/processes.test.ts',
  'test/sqlite/*.test.ts',

  // Soaks, long searches and planted bugs.
  'test/collections/on-demand-property.test.ts',
  'test/edits/{browser,plain-readers,undo.property}.test.ts',
  'test/react/change-of-user.test.tsx',
  'test/simulation/simulation.test.ts',
  'test/tabs/{leak,soak}.test.ts',

  // They move a lot of data.
  'test/delivery/stored-size.test.ts',
  'test/text/costs.test.ts',
  'test/writes/size.test.ts',
  'test/{network,server}/limits.test.ts',

  // They drive Chromium through many variations, restart it, or wait out real deadlines.
  'test/compat/released-tab.test.ts',
  'test/compat/format-2/outboxes/open-tab.test.ts',
  'test/devtools/{content,look}.test.ts',
  'test/storage/{adapter,clearing,damage,faults,kill,lazy,quota,restart}.test.ts',
  'test/support/browser.test.ts',
  'test/tabs/{leadership,lifecycle,logout,no-locks,versions,writing}.test.ts',
  'test/users/tabs.test.ts',
]
