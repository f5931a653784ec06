import { entrySources, root } from '../../../scripts/paths.mjs'

export default {
  root,
  resolve: { alias: entrySources },
  test: {
    include: ['test/producers/rivet/actor.real.ts'],
    setupFiles: ['test/support/setup.mjs'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}
