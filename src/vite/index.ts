export { streamdb } from './plugin'
export type { StreamDBPluginOptions } from './plugin'
