/** A deliberate bug, which replaces one method in memory. `faulty` is given the object, the original and the arguments. */
export const bug = (name: string, invariant: string, symptom: RegExp, { prototype }, method: string, faulty) => ({
  name,
  invariant,
  symptom,
  /** Runs `use` with the bug in place. */
  during: async (use) => {
    const original = prototype[method]
    if (typeof original !== "function") throw new Error(`${prototype.constructor.name} has no method ${method}`)
    prototype[method] = function (...args) {
      return faulty(this, original.bind(this), ...args)
    }
    try {
      return await use()
    } finally {
      prototype[method] = original
    }
  }
})
