/**
 * The one `any` of the public types. It stands for what only the app can type: an action's parameters, which
 * `@durable-streams/state` leaves open, a mutator's unannotated context, and a row of an older release.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Untyped = any
