/**
 * The ways to go on later, which involve no waiting. Test runners fake the globals for these along with the timers, and
 * then nothing would be sent, so the globals are not used.
 */

interface LoopGlobals {
  readonly process?: { getBuiltinModule?(id: string): { setImmediate?(next: () => void): unknown } | undefined }
}

const settled = Promise.resolve()

/** Runs `task` as a microtask. It also spares the AsyncResource that Node makes for each `queueMicrotask`. */
export const soon = (task: () => void): void => void settled.then(task)

/** Runs `next` once the event loop has read what is waiting for it. */
export const afterInput: (next: () => void) => unknown =
  (globalThis as unknown as LoopGlobals).process?.getBuiltinModule?.("node:timers")?.setImmediate ?? setTimeout
