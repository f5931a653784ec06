import js from '@eslint/js'
import { defineConfig, globalIgnores } from 'eslint/config'
import reactHooks from 'eslint-plugin-react-hooks'
import globals from 'globals'
import typescript from 'typescript-eslint'
import { noImportCircle } from './scripts/no-import-circle.mjs'

/** The folders of src/, each with the others it may import. Types may be imported from anywhere. */
const LAYERS = {
  support: [],
  protocol: ['support'],
  replica: ['support', 'protocol'],
  transport: ['support', 'protocol'],
  outbox: ['support', 'protocol', 'replica', 'transport'],
  storage: ['support', 'protocol', 'replica', 'outbox'],
  lazy: ['support', 'protocol', 'replica', 'storage'],
  tabs: ['support'],
  page: ['support'],
  collections: ['support', 'protocol', 'replica', 'outbox'],
  db: [
    'support',
    'protocol',
    'replica',
    'transport',
    'outbox',
    'storage',
    'tabs',
    'page',
    'collections',
    'lazy',
  ],
  presence: ['support', 'protocol', 'transport', 'page', 'db'],
  server: ['presence', 'support', 'protocol', 'replica', 'transport', 'outbox', 'storage', 'page', 'log'],
  yjs: ['support', 'protocol', 'outbox', 'collections', 'db', 'presence'],
  log: ['support'],
  sqlite: ['support', 'storage', 'log'],
  postgres: ['support', 'log'],
  vite: ['support'],
  testing: ['support', 'protocol', 'storage', 'outbox', 'db'],
}
const PACKAGE_OWNERS = { idb: ['storage'], '@tanstack/db': ['collections', 'presence', 'yjs', 'index.ts'] }
const GLOBAL_OWNERS = { document: ['page'], window: ['page'], fetch: ['transport'] }

const deniedTo = (place, owners) =>
  Object.entries(owners)
    .filter(([, places]) => !places.includes(place))
    .map(([name, places]) => ({ name, message: `Only src/${places.join(' and src/')} may use ${name}.` }))

function boundaries(place, files) {
  const imports = deniedTo(place, PACKAGE_OWNERS).map(({ name, message }) => ({
    regex: `^${name}(/|$)`,
    message,
  }))
  const allowed = LAYERS[place]
  if (allowed) {
    const denied = Object.keys(LAYERS).filter((layer) => layer !== place && !allowed.includes(layer))
    imports.push({
      regex: `^(\\.\\./)+(${[...denied, 'index', 'schema', 'react'].join('|')})(/|\\.js$|$)`,
      message: `Imports point one way: src/${place} may import ${allowed.join(', ') || 'no other layer'}.`,
    })
  }
  const deniedGlobals = deniedTo(place, GLOBAL_OWNERS)
  return {
    files: [files],
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        { patterns: imports.map((pattern) => ({ ...pattern, allowTypeImports: true })) },
      ],
      'no-restricted-globals': ['error', ...deniedGlobals],
      'no-restricted-properties': [
        'error',
        ...deniedGlobals.flatMap(({ name, message }) =>
          ['globalThis', 'self', 'window'].map((object) => ({ object, property: name, message })),
        ),
      ],
    },
  }
}

export default defineConfig(
  globalIgnores(['**/dist', '**/.cache', '**/.data']),
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: { ...globals.browser, ...globals.node } },
    plugins: { 'react-hooks': reactHooks },
    rules: {
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      'react-hooks/rules-of-hooks': 'error',
      'react-hooks/exhaustive-deps': 'error',
      '@typescript-eslint/no-import-type-side-effects': 'error',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', varsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
    },
  },
  { files: ['**/*.jsx'], languageOptions: { parserOptions: { ecmaFeatures: { jsx: true } } } },
  { files: ['test/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  {
    files: ['{src,react}/**/*.{ts,tsx}'],
    plugins: { streamdb: { rules: { 'no-import-circle': noImportCircle } } },
    rules: { 'streamdb/no-import-circle': 'error' },
  },
  boundaries('any other file', 'src/**/*.ts'),
  boundaries('index.ts', 'src/index.ts'),
  Object.keys(LAYERS).map((layer) => boundaries(layer, `src/${layer}/**/*.ts`)),
)
