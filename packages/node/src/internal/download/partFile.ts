/** The bytes of one download on the disk, until they take the target's name. Its methods run one at a time. */
import * as fs from "node:fs/promises"
import { dirname, resolve } from "node:path"
import { codeOf, unlessMissing } from "./fileError.js"
import {
  adoptLeftover,
  folderFor,
  NOBODY,
  type Note,
  type Pair,
  pairFor,
  type Requests,
  removePair,
  writeNote
} from "./leftovers.js"
import type { Version } from "./ranges.js"

/** The most that a power cut can lose. */
const SYNC_EVERY = 64 * 1024 * 1024

/** How long it writes without looking whether another download has taken its pair. */
const LOOK_EVERY_MILLIS = 100
const COPY_SIZE = 1024 * 1024

/** Node's permission model forbids a sync, and some file systems have none. */
const CANNOT_SYNC = new Set<unknown>(["ERR_ACCESS_DENIED", "EINVAL", "ENOTSUP", "ENOSYS"])

interface Held {
  readonly pair: Pair
  readonly handle: fs.FileHandle
}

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

const taken = (): Error => new Error("its unfinished bytes were removed, or taken over by another download")

const isTaken = async ({ pair }: Held): Promise<boolean> =>
  (await unlessMissing(fs.lstat(pair.bytesPath))) === undefined

export class PartFile {
  size = 0
  /** Absent unless more can be joined to the bytes. */
  note: Note | undefined = undefined
  private held: Held | undefined = undefined
  /** The length of an adopted file. What lies past `size` may not have survived a power cut. */
  private adopted = 0
  /** The size at the last checkpoint. */
  private checkedAt = 0
  private lookedAt = 0
  private readonly folder: string

  private constructor(
    private readonly file: string,
    /** The permissions of the file that is to be replaced. */
    private readonly mode: number | undefined,
    private readonly requests: Requests
  ) {
    this.folder = folderFor(file)
  }

  /** Finds where the bytes are to go, through any symbolic link. It changes nothing. */
  static async locate(path: string, requests: Requests): Promise<PartFile> {
    const file = (await unlessMissing(fs.realpath(path))) ?? resolve(path)
    const existing = await unlessMissing(fs.stat(file))
    if (existing?.isDirectory() || /[/\\]$/.test(path)) {
      throw Object.assign(new Error("it names a folder"), { code: "EISDIR" })
    }
    // The rename would replace a device or a pipe, and not write to it.
    if (existing?.isFile() === false) throw Object.assign(new Error("it is not a regular file"), { code: "EINVAL" })
    return new PartFile(file, existing && existing.mode & 0o777, requests)
  }

  /** Takes over what an earlier call left. A place that cannot be written to fails here, before any request. */
  async open(): Promise<void> {
    await makeFolder(this.folder)
    const leftover = await adoptLeftover(this.folder, this.requests)
    if (leftover === undefined) return
    const handle = await unlessMissing(fs.open(leftover.pair.bytesPath, "r+"))
    if (handle === undefined) return
    this.held = { pair: leftover.pair, handle }
    this.adopted = leftover.written
    this.size = leftover.size
    await this.record(leftover.note)
  }

  /** Starts over, in a new file. Without a version, nothing can be joined to it later. */
  async begin(version: Version | undefined, total: number | undefined): Promise<void> {
    await this.discard()
    await this.create()
    if (version !== undefined) await this.record({ request: this.requests[0], ...version, total, synced: 0 })
  }

  async learnTotal(total: number | undefined): Promise<void> {
    if (this.note !== undefined && this.note.total !== total) await this.record({ ...this.note, total })
  }

  /** Notes that this call got none of the rest. The next write forgets it. */
  noteStuck(): void {
    this.note &&= { ...this.note, stuck: true }
  }

  /** Adds pieces that begin at `position`, which is at most `size`. If they differ where they overlap, it gives false. */
  async join(pieces: ReadonlyArray<Uint8Array>, position: number): Promise<boolean> {
    if (performance.now() - this.lookedAt >= LOOK_EVERY_MILLIS && (await this.look())) await this.moveOut()
    const overlap = this.size - position
    if (overlap > 0 && !(await this.holds(Buffer.concat(pieces).subarray(0, overlap), position))) return false
    const added = overlap > 0 ? after(pieces, overlap) : pieces
    await this.append(added)
    if (this.note?.stuck && added.length > 0) await this.record({ ...this.note, stuck: undefined })
    if (this.note !== undefined && this.size - this.checkedAt >= SYNC_EVERY) await this.checkpoint(this.note)
    return true
  }

  async discard(): Promise<void> {
    const { held } = this
    this.held = this.note = undefined
    this.size = this.adopted = 0
    await held?.handle.close().catch(ignore)
    if (held !== undefined && !(await isTaken(held))) await removePair(held.pair)
  }

  /** Gives the bytes the target's name. */
  async commit(): Promise<void> {
    await this.sync()
    while (await this.look()) await this.moveOut().then(() => this.sync())
    const { pair, handle } = this.own
    if (this.adopted > this.size) await handle.truncate(this.size)
    await handle.close()
    await fs.rename(pair.bytesPath, this.file).catch(async (error) => {
      throw (await this.look()) ? taken() : error
    })
    this.note = undefined
    await fs.rm(pair.notePath, { force: true }).catch(ignore)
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
      if (await isTaken(held).catch(ignore)) this.note = undefined
      // If only the rename failed, the handle has been synced and closed.
      else if (held.handle.fd !== -1) await this.checkpoint(note).catch(ignore)
      await held.handle.close().catch(ignore)
    }
    if (held === undefined || this.note === undefined || this.size === 0) await this.discard().catch(ignore)
    else await fs.rename(held.pair.bytesPath, pairFor(this.folder, NOBODY, held.pair.id).bytesPath).catch(ignore)
    await fs.rmdir(this.folder).catch(ignore)
  }

  private get own(): Held {
    return this.held as NonNullable<typeof this.held>
  }

  private async create(): Promise<void> {
    const pair = pairFor(this.folder, process.pid)
    const open = async (): Promise<fs.FileHandle> => {
      await makeFolder(this.folder)
      return fs.open(pair.bytesPath, "wx+", (this.mode ?? 0o666) | 0o600)
    }
    // Another download to this file removes the folder if it ends while that is empty.
    this.held = { pair, handle: (await unlessMissing(open())) ?? (await open()) }
    this.size = this.adopted = this.checkedAt = 0
  }

  private async holds(bytes: Buffer, position: number): Promise<boolean> {
    const { buffer, bytesRead } = await this.own.handle.read(Buffer.alloc(bytes.length), 0, bytes.length, position)
    return bytesRead === bytes.length && bytes.equals(buffer)
  }

  private async append(pieces: ReadonlyArray<Uint8Array>): Promise<void> {
    // A disk that is filling up takes part of a write, and fails only the next.
    for (let rest = pieces; rest.length > 0; ) {
      const { bytesWritten } = await this.own.handle.writev(rest as Array<Uint8Array>, this.size)
      this.size += bytesWritten
      rest = after(rest, bytesWritten)
    }
  }

  /** Gives whether another download has taken the pair. */
  private look(): Promise<boolean> {
    this.lookedAt = performance.now()
    return isTaken(this.own)
  }

  /** Copies the bytes to a new pair. The handle still reads them, whatever the taker has done with their name. */
  private async moveOut(): Promise<void> {
    const { size, note } = this
    const { handle } = this.own
    await this.create()
    this.note = undefined
    try {
      const buffer = Buffer.allocUnsafe(COPY_SIZE)
      while (this.size < size) {
        const { bytesRead } = await handle.read(buffer, 0, Math.min(COPY_SIZE, size - this.size), this.size)
        if (bytesRead === 0) throw taken()
        await this.append([buffer.subarray(0, bytesRead)])
      }
    } finally {
      await handle.close().catch(ignore)
    }
    if (note !== undefined) await this.record({ ...note, synced: 0 })
  }

  private async record(note: Note): Promise<void> {
    // Another download that took the pair and ended has removed the folder.
    await unlessMissing(writeNote(this.own.pair, note, this.size >= this.adopted))
    this.note = note
  }

  private async checkpoint(note: Note): Promise<void> {
    this.checkedAt = this.size
    await this.record((await this.sync()) ? { ...note, synced: this.size } : note)
  }

  /** Gives false where there is no sync. After one that failed, nothing is known of what the disk holds. */
  private async sync(): Promise<boolean> {
    try {
      await this.own.handle.sync()
      return true
    } catch (error) {
      if (CANNOT_SYNC.has(codeOf(error))) return false
      this.note = undefined
      throw error
    }
  }
}
