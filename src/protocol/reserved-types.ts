/**
 * The type of the table in which the fold keeps a `Divergence` for each such row. As a table it is a function of the
 * stream, and is stored and shared between tabs like any other. Events and collections cannot have this type.
 */
export const DIVERGED = 'streamdb:diverged'
