export { editRows, notFound } from '../protocol/draft'
export type { Draft, RowEdit as Edit } from '../protocol/draft'
