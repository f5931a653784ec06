// `npm run test:unit`: the quick tests of the core, which need no build, browser or other program.
import { defineConfig } from 'vitest/config'
import all from './vitest.config'

export default defineConfig({
  ...all,
  test: {
    ...all.test,
    projects: undefined,
    provide: { tanstackHome: 'node_modules/@tanstack' },
    include: [
      'test/{collections,delivery,mutators,protocol,schema,testing}/*.test.ts',
      'test/react/{live-queries,use-stream-db}.test.tsx',
    ],
    exclude: ['**/*{property,browser,lazy}*'],
  },
})
