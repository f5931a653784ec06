/** What a handler takes in one push, unless the app says otherwise. */
export const PUSH_LIMITS = { pushBytes: 4 * 1024 * 1024, pushObjects: 200_000 }
