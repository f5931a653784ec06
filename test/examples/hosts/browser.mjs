// Loaded by a page, which calls `visit`, or as a worker, which is asked by message.
import { indexedDBStorage } from 'streamdb'
import { visit } from './visit.mjs'

self.visit = (options) => visit({ ...options, storage: indexedDBStorage('notes') })
self.onmessage = ({ data }) => self.visit(data).then(postMessage, (error) => postMessage(String(error)))
