/**
 * The stored format of an unfinished download, which later releases must read or safely ignore.
 * docs/contributing/formats.md describes it.
 *
 * Each download has a pair of files, `ID.json` and `ID.PID-NONCE.bytes`. One pair only ever holds one version of the
 * resource, and whoever renames the bytes to its own name owns the pair. So no lock is needed, and none can go stale:
 * were a live owner taken for dead, as one in another container is, both would write the same bytes to the same places,
 * until it notices and moves to a pair of its own. For that reason the bytes of a pair are never cut short.
 */
import { randomBytes } from "node:crypto"
import * as fs from "node:fs/promises"
import { uptime } from "node:os"
import { basename, dirname, join } from "node:path"
import { codeOf, unlessMissing } from "./fileError.js"
import { digest, type Version } from "./ranges.js"

const FORMAT = 1
const SUFFIX = ".gun-download"
const LONGEST_NAME = 255
const BYTES = /^([0-9a-f]{16})\.(\d{1,10})-[0-9a-f]{8}\.bytes$/
const NOTE = /^([0-9a-f]{16})\.json$/

/** Process ids are used again, so an owner that has not written for this long is taken to be gone. */
const ABANDONED_MILLIS = 3_600_000
const BOOT_SLACK_SECONDS = 5

/** The owner of a pair that has been left in good order. */
export const NOBODY = 0

/** What is known of the bytes. */
export interface Note extends Version {
  /** The digest of what was asked for. */
  readonly request: string
  readonly total: number | undefined
  /** How many of the bytes are certainly on the disk. */
  readonly synced: number
  /** The last call asked for the rest, and got none of it. */
  readonly stuck?: true | undefined
}

/** The digests under which a download may have been noted. It is noted under the first. */
export type Requests = ReadonlyArray<string>

export interface Pair {
  readonly id: string
  readonly notePath: string
  readonly bytesPath: string
}

export interface Leftover {
  readonly pair: Pair
  readonly note: Note
  /** How many of the bytes can be trusted. */
  readonly size: number
  /** How many there were when the pair was found. */
  readonly written: number
}

const randomHex = (bytes: number): string => randomBytes(bytes).toString("hex")

const bootTime = (): number => Math.round(Date.now() / 1000 - uptime())

export const folderFor = (file: string): string => {
  const name = basename(file)
  return join(dirname(file), (Buffer.byteLength(name + SUFFIX) > LONGEST_NAME ? digest(name) : name) + SUFFIX)
}

export const pairFor = (folder: string, owner: number, id = randomHex(8)): Pair => ({
  id,
  notePath: join(folder, `${id}.json`),
  bytesPath: join(folder, `${id}.${owner}-${randomHex(4)}.bytes`)
})

export const removePair = async ({ notePath, bytesPath }: Pair): Promise<void> => {
  await fs.rm(notePath, { force: true })
  await fs.rm(bytesPath, { force: true })
}

/**
 * A note that a crash has torn does not parse, and the download then starts over. Unless `allTrusted`, it names no boot,
 * so that its reader keeps only the synced bytes.
 */
export const writeNote = ({ notePath }: Pair, note: Note, allTrusted: boolean): Promise<void> => {
  const stored = { format: FORMAT, ...note, boot: allTrusted ? bootTime() : 0 }
  return fs.writeFile(notePath, `${JSON.stringify(stored)}\n`, { mode: 0o600 })
}

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0

const parse = (text: string): Record<string, unknown> => {
  try {
    return Object(JSON.parse(text))
  } catch {
    return {}
  }
}

const inspect = async (pair: Pair, requests: Requests, written: number): Promise<Leftover | undefined> => {
  const stored = parse(await fs.readFile(pair.notePath, "utf8").catch(() => ""))
  const { source, header, validator, total, synced } = stored
  if (stored.format !== FORMAT || !requests.includes(stored.request as string) || typeof source !== "string")
    return undefined
  if (header !== "etag" && header !== "last-modified") return undefined
  if (typeof validator !== "string" || !/^[ -~\x80-\xff]+$/.test(validator) || !isCount(synced)) return undefined
  if (total !== undefined && !(isCount(total) && written <= total)) return undefined
  // After a power cut, a file may be longer than what reached the disk.
  const sameBoot = Math.abs(Number(stored.boot) - bootTime()) <= BOOT_SLACK_SECONDS
  const size = sameBoot ? written : Math.min(written, synced)
  const stuck = stored.stuck === true || undefined
  const note: Note = { request: requests[0], source, header, validator, total, synced: Math.min(synced, size), stuck }
  return { pair, note, size, written }
}

const isAtWork = (owner: number, changed: number): boolean => {
  const idle = Date.now() - changed
  if (owner === NOBODY || idle > Math.min(ABANDONED_MILLIS, uptime() * 1000)) return false
  // In a container, each run may have the id of the last.
  if (owner === process.pid) return idle <= process.uptime() * 1000
  try {
    return process.kill(owner, 0)
  } catch (error) {
    return codeOf(error) === "EPERM"
  }
}

/** Takes over the pairs that nobody is at work on. It gives the one that serves `requests` best, and removes the rest. */
export const adoptLeftover = async (folder: string, requests: Requests): Promise<Leftover | undefined> => {
  const names = (await unlessMissing(fs.readdir(folder))) ?? []
  let best: Leftover | undefined
  for (const name of names) {
    const path = join(folder, name)
    const noted = NOTE.exec(name)?.[1]
    if (noted !== undefined && !names.some((other) => BYTES.exec(other)?.[1] === noted)) {
      await fs.rm(path, { force: true })
    }
    const [, id, owner] = BYTES.exec(name) ?? []
    const stats = id === undefined ? undefined : await unlessMissing(fs.lstat(path))
    if (!stats?.isFile() || isAtWork(Number(owner), stats.ctimeMs)) continue
    const pair = pairFor(folder, process.pid, id)
    if (!(await unlessMissing(fs.rename(path, pair.bytesPath).then(() => true)))) continue
    const found = await inspect(pair, requests, stats.size)
    const loser = found !== undefined && found.size > (best?.size ?? 0) ? best?.pair : pair
    if (loser !== pair) best = found
    if (loser !== undefined) await removePair(loser)
  }
  return best
}
