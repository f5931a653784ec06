'use client'

export { StreamDBDevtools } from './devtools'
export type { StreamDBDevtoolsProps } from './devtools'
