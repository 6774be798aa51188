/** The bytes of one download on the disk, until they take the target's name. Its methods run one at a time. */
import * as fs from "node:fs/promises"
import { dirname, resolve } from "node:path"
import { codeOf, unlessMissing } from "./fileError.js"
import { adoptLeftover, folderFor, NOBODY, type Note, type Pair, pairFor, removePair, writeNote } from "./leftovers.js"
import type { Version } from "./ranges.js"

/** The most that a power cut can lose. */
const SYNC_EVERY = 64 * 1024 * 1024

const ignore = (): void => {}

const makeFolder = (folder: string): Promise<void> =>
  fs.mkdir(folder).catch((error) => (codeOf(error) === "EEXIST" ? undefined : Promise.reject(error)))

/** The pieces without their first `count` bytes. */
const after = (pieces: ReadonlyArray<Uint8Array>, count: number): Array<Uint8Array> =>
  pieces.flatMap((piece) => {
    const rest = piece.subarray(Math.max(count, 0))
    count -= piece.length
    return rest.length > 0 ? [rest] : []
  })

export class PartFile {
  size = 0
  /** Absent unless more can be joined to the bytes. */
  note: Note | undefined = undefined
  private held: { readonly pair: Pair; readonly handle: fs.FileHandle } | undefined = undefined
  private readonly folder: string

  private constructor(
    private readonly file: string,
    /** The permissions of the file that is to be replaced. */
    private readonly mode: number | undefined,
    private readonly request: string
  ) {
    this.folder = folderFor(file)
  }

  /** Finds where the bytes are to go, through any symbolic link. It changes nothing. */
  static async locate(path: string, request: string): Promise<PartFile> {
    const file = (await unlessMissing(fs.realpath(path))) ?? resolve(path)
    const existing = await unlessMissing(fs.stat(file))
    if (existing?.isDirectory() || /[/\\]$/.test(path)) {
      throw Object.assign(new Error("it names a folder"), { code: "EISDIR" })
    }
    // The rename would replace a device or a pipe, and not write to it.
    if (existing?.isFile() === false) throw Object.assign(new Error("it is not a regular file"), { code: "EINVAL" })
    return new PartFile(file, existing && existing.mode & 0o777, request)
  }

  /** Takes over what an earlier call left. A place that cannot be written to fails here, before any request. */
  async open(): Promise<void> {
    await makeFolder(this.folder)
    const leftover = await adoptLeftover(this.folder, this.request)
    if (leftover === undefined) return
    this.held = { pair: leftover.pair, handle: await fs.open(leftover.pair.bytesPath, "r+") }
    // An owner that was taken for dead may have written more since, and cutting that off would leave a hole.
    if (leftover.size < leftover.written) await this.held.handle.truncate(leftover.size)
    this.size = leftover.size
    await this.record(leftover.note)
  }

  /** Starts over, in a new file. Without a version, nothing can be joined to it later. */
  async begin(version: Version | undefined, total: number | undefined): Promise<void> {
    await this.discard()
    const pair = pairFor(this.folder, process.pid)
    const create = async (): Promise<fs.FileHandle> => {
      await makeFolder(this.folder)
      return fs.open(pair.bytesPath, "wx", (this.mode ?? 0o666) | 0o600)
    }
    // Another download to this file removes the folder if it ends while that is empty.
    this.held = { pair, handle: (await unlessMissing(create())) ?? (await create()) }
    if (version !== undefined) await this.record({ request: this.request, ...version, total, synced: 0 })
  }

  async learnTotal(total: number | undefined): Promise<void> {
    if (this.note !== undefined && this.note.total !== total) await this.record({ ...this.note, total })
  }

  /** `position` is at most `size`. */
  async write(pieces: ReadonlyArray<Uint8Array>, position: number): Promise<void> {
    // A disk that is filling up takes part of a write, and fails only the next.
    for (let rest = pieces; rest.length > 0; ) {
      const { bytesWritten } = await this.own.handle.writev(rest as Array<Uint8Array>, position)
      position += bytesWritten
      this.size = Math.max(this.size, position)
      rest = after(rest, bytesWritten)
    }
    if (this.note !== undefined && this.size - this.note.synced >= SYNC_EVERY) await this.checkpoint(this.note)
  }

  async discard(): Promise<void> {
    const { held } = this
    this.held = this.note = undefined
    this.size = 0
    await held?.handle.close().catch(ignore)
    if (held !== undefined) await removePair(held.pair)
  }

  /** Gives the bytes the target's name. */
  async commit(): Promise<void> {
    const { pair, handle } = this.own
    await this.sync()
    await handle.close()
    await fs.rename(pair.bytesPath, this.file)
    this.note = undefined
    // Some file systems have no permissions.
    if (this.mode !== undefined) await fs.chmod(this.file, this.mode).catch(ignore)
    // This makes the rename last. Not every system can sync a folder, and the file is whole either way.
    const parent = await fs.open(dirname(this.file)).catch(ignore)
    await parent?.sync().catch(ignore)
    await parent?.close().catch(ignore)
  }

  /** Leaves what a later call can use, and nothing else. It never fails, since the download's own outcome is the news. */
  async close(): Promise<void> {
    const { held, note } = this
    if (held !== undefined && note !== undefined && this.size > 0) {
      // If only the rename failed, the handle has been synced and closed.
      if (held.handle.fd !== -1) await this.checkpoint(note).catch(ignore)
      await held.handle.close().catch(ignore)
    }
    if (held === undefined || this.note === undefined || this.size === 0) await this.discard().catch(ignore)
    else await fs.rename(held.pair.bytesPath, pairFor(this.folder, NOBODY, held.pair.id).bytesPath).catch(ignore)
    await fs.rmdir(this.folder).catch(ignore)
  }

  private get own(): { readonly pair: Pair; readonly handle: fs.FileHandle } {
    return this.held as NonNullable<typeof this.held>
  }

  private async record(note: Note): Promise<void> {
    await writeNote(this.own.pair, note)
    this.note = note
  }

  private async checkpoint(note: Note): Promise<void> {
    await this.sync()
    await this.record({ ...note, synced: this.size })
  }

  /** After a failed sync, nothing is known of what the disk holds. */
  private async sync(): Promise<void> {
    try {
      await this.own.handle.sync()
    } catch (error) {
      this.note = undefined
      throw error
    }
  }
}
