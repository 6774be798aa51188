/** The major version of Effect that this test project runs on. */
export const EFFECT = Number(process.env.EFFECT ?? 3)

/** For the few outcomes that are Effect's own, and differ. */
export const byVersion = (on3, on4) => (EFFECT === 3 ? on3 : on4)
