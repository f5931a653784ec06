export { memoryStorage } from '../storage/memory'
export { createTestStream, type TestStream } from './test-stream'
