/** What the process is, and how it was started. */

export const isDeno: boolean = "deno" in process.versions

/** Whether this is Node itself, and not another runtime that has its modules. */
export const isNode: boolean = !("bun" in process.versions || isDeno)

/** Whether Node has been told to use the proxy variables. A flag beats the variable, and the last flag wins. */
export const usesEnvProxy = (): boolean => {
  const flags = [...(process.env.NODE_OPTIONS ?? "").split(/\s+/), ...process.execArgv]
  const last = flags.findLast((flag) => /^--(no[-_])?use[-_]env[-_]proxy$/.test(flag))
  return last === undefined ? process.env.NODE_USE_ENV_PROXY === "1" : !last.startsWith("--no")
}
