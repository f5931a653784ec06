'use client'

export { useDocument } from './use-document'
export type { DocumentState } from './use-document'
export { useRefusedEdits } from './use-refused-edits'
export { useText } from './use-text'
export type { TextProps } from './use-text'
