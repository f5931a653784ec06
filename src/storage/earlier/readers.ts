// The readers of the writes and notes of formats 1 and 2, for one import.
export { asFormat2 } from './format-1'
export { upgradeWrite } from './format-2'
export { upgradeNotes } from './notes'
