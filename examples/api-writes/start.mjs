import { register } from 'tsx/esm/api'

register({ tsconfig: false }) // Lets Node load TypeScript.
await import('./server/main.ts')
