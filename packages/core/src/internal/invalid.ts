/** Thrown by the checks on a user's input, and turned into a typed error by the function that the user called. */
export class Invalid extends Error {}

/** The text of any thrown value. */
export const describe = (cause: unknown): string => (cause instanceof Error ? cause.message : String(cause))
