export { diff } from '../protocol/patches'
