import { join } from 'node:path'
import type { NextConfig } from 'next'

export default {
  distDir: 'dist',
  // `streamdb` is a link to this repository. An app that installs it from npm needs no such setting.
  turbopack: { root: join(import.meta.dirname, '../..') },
  // Next.js would bundle one copy for the routes and another for the pages, and Yjs must be loaded once.
  serverExternalPackages: ['yjs'],
  // Otherwise each build asks the npm registry about upgrades.
  experimental: { agentUpgrade: false },
} satisfies NextConfig
