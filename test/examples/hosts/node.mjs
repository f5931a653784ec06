// Never calls process.exit: anything that outlives close() keeps this running.
import { visit } from './visit.mjs'

console.log(JSON.stringify(await visit({ url: process.argv[2], note: 'first' })))
setTimeout(() => {
  console.error('Still running:', process.getActiveResourcesInfo())
}, 3000).unref()
