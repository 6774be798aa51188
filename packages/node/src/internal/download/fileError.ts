import * as Data from "effect/Data"

/** The file system refused or failed. What was under the file's name is as it was. */
export class FileError extends Data.TaggedError("FileError")<{
  readonly message: string
  /** The file that was to be saved. */
  readonly path: string
  /** The system's code, such as "ENOSPC", "EACCES" or "ENOENT". */
  readonly code: string | undefined
  readonly cause: unknown
}> {}

export const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code

/** Gives undefined for a file that is not there, or is there no longer. */
export const unlessMissing = <A>(operation: Promise<A>): Promise<A | undefined> =>
  operation.catch((error) => (codeOf(error) === "ENOENT" ? undefined : Promise.reject(error)))
