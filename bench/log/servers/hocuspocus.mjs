import { Server } from '@hocuspocus/server'
import { announce } from '../processes.mjs'

const server = new Server({ address: '127.0.0.1', port: 0, quiet: true, stopOnSignals: false })
await server.listen()
const direct = await server.hocuspocus.openDirectConnection('bench')
let priority = 0

announce(server.address.port, {
  commit: () => direct.transact((document) => void document.getMap('issue-0').set('priority', ++priority)),
})
