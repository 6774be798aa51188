import { execFileSync, spawnSync } from "node:child_process"
import { createHash } from "node:crypto"
import * as fs from "node:fs"
import { uptime } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { afterEach, describe, expect, it, vi } from "@effect/vitest"
import { Deferred, Effect, Fiber } from "effect"
import { DownError } from "effect-gun"
import { NodeFile } from "effect-gun/node"
import { answering, NEW, OLD, scene, serving } from "./downloads.js"

const sample = await fs.promises.open(import.meta.filename)
const FileHandle = Object.getPrototypeOf(sample)
await sample.close()
const { writev, sync } = FileHandle

const good = serving()
const systemError = (code) => Object.assign(new Error(code), { code })
const sha = (text) => createHash("sha256").update(text).digest("hex")

/** Starts a download, and waits until it has written 40000 bytes. */
const partway = (site, target?) =>
  Effect.gen(function* () {
    const reached = yield* Deferred.make()
    const onProgress = ({ bytes }) => (bytes === 40000 ? Deferred.succeed(reached, undefined) : Effect.void)
    const fiber = yield* Effect.fork(site.download({ onProgress }, target))
    yield* Deferred.await(reached)
    return fiber
  })

afterEach(() => vi.restoreAllMocks())

it.scopedLive(
  "an interruption leaves the old file, and a note with no credential, from which a later call goes on",
  () =>
    Effect.gen(function* () {
      const site = yield* scene([serving({ stall: 40000 }), good], { headers: { "x-key": "hunter2" } })
      fs.writeFileSync(site.file, NEW)
      const target = (password) => `${site.url.replace("//", `//ada:${password}@`)}/a?token=hunter2`
      yield* Fiber.interrupt(yield* partway(site, target("hunter2")))
      expect(fs.readFileSync(site.file)).toEqual(NEW)
      expect((yield* site.pool.stats).active).toBe(0)
      const [bytes, note] = site.leftovers()
      expect(bytes).toMatch(/^[0-9a-f]{16}\.0-[0-9a-f]{8}\.bytes$/)
      expect(JSON.parse(fs.readFileSync(join(site.parts, note), "utf8"))).toEqual({
        format: 1,
        request: sha(`${site.url}/a?token=hunter2`),
        source: sha(`${site.url}/a`),
        header: "etag",
        validator: '"1"',
        total: 100000,
        synced: 40000,
        boot: expect.any(Number)
      })
      yield* site.download({}, target("another"))
      expect(site.starts()).toEqual([0, 40000])
      site.expectSaved(OLD)
    })
)

describe("format 1, as a crash leaves it", () => {
  const DEAD = spawnSync("true").pid
  const leave = (site, { owner = DEAD, bytes = OLD.subarray(0, 40000), edit = (note) => note }) => {
    const url = sha(`${site.url}/a`)
    const boot = Math.round(Date.now() / 1000 - uptime())
    const note = `{"format":1,"request":"${url}","source":"${url}","header":"etag","validator":"\\"1\\"","total":100000,"synced":10000,"boot":${boot}}\n`
    fs.mkdirSync(site.parts)
    fs.writeFileSync(join(site.parts, "0123456789abcdef.json"), edit(note))
    fs.writeFileSync(join(site.parts, `0123456789abcdef.${owner}-01234567.bytes`), bytes)
  }
  const unsynced = Buffer.concat([OLD.subarray(0, 10000), Buffer.alloc(30000)])

  it.scopedLive.each([
    ["is resumed", {}, 40000],
    ["is checked by its end if it is whole", { bytes: OLD }, 100000],
    [
      "is trusted as far as it was synced, after a reboot",
      { bytes: unsynced, edit: (note) => note.replace(/\d+}/, "1}") },
      10000
    ],
    ["is dropped if its note is torn", { edit: (note) => note.slice(0, 50) }, 0],
    ["is dropped if its note is of another format", { edit: (note) => note.replace(":1,", ":2,") }, 0],
    ["is dropped if its validator cannot be sent", { edit: (note) => note.replace('\\"1', "\\n") }, 0],
    ["is dropped if it is longer than its total", { bytes: Buffer.alloc(100001) }, 0]
  ])("%s", ([, leftover, start]) =>
    Effect.gen(function* () {
      const site = yield* scene([good])
      leave(site, leftover)
      yield* site.download()
      expect(site.starts()).toEqual([start])
      site.expectSaved(OLD)
    })
  )

  it.scopedLive("does not come to be trusted past what was synced, by a call that fails after a reboot", () =>
    Effect.gen(function* () {
      const site = yield* scene([answering(503), good])
      leave(site, { bytes: unsynced, edit: (note) => note.replace(/\d+}/, "1}") })
      yield* Effect.flip(site.download())
      yield* site.download()
      expect(site.starts()).toEqual([10000, 10000])
      site.expectSaved(OLD)
    })
  )

  it.scopedLive("is resumed by a later process that has the same id", () =>
    Effect.gen(function* () {
      const site = yield* scene([good])
      leave(site, { owner: process.pid })
      vi.spyOn(process, "uptime").mockReturnValue(-1)
      yield* site.download()
      expect(site.starts()).toEqual([40000])
    })
  )

  it.scopedLive("keeps what is written by a process that was taken for dead, as one in another container is", () =>
    Effect.gen(function* () {
      const site = yield* scene([answering(503), good])
      leave(site, {})
      const owner = fs.openSync(join(site.parts, site.leftovers()[0]), "r+")
      yield* Effect.addFinalizer(() => Effect.sync(() => fs.closeSync(owner)))
      vi.spyOn(process, "kill").mockImplementationOnce(() => {
        fs.writeSync(owner, OLD, 40000, 10000, 40000)
        throw systemError("ESRCH")
      })
      yield* Effect.flip(site.download())
      fs.writeSync(owner, OLD, 50000, 10000, 50000)
      yield* site.download()
      expect(site.starts()).toEqual([40000, 60000])
      site.expectSaved(OLD)
    })
  )

  it.scopedLive("is left alone while its process runs, as are files that are not ours", () =>
    Effect.gen(function* () {
      const site = yield* scene([good])
      leave(site, { owner: process.ppid })
      fs.writeFileSync(join(site.parts, "mine.json"), "")
      const before = site.leftovers()
      yield* site.download()
      expect([site.starts(), site.leftovers(), fs.readFileSync(site.file)]).toEqual([[0], before, OLD])
    })
  )
})

it.scopedLive("two downloads to one file never mix, and the last to end wins", () =>
  Effect.gen(function* () {
    let finish: () => void
    const slow = (request, response) => {
      serving({ stall: 40000 })(request, response)
      finish = () => response.end(OLD.subarray(40000))
    }
    const site = yield* scene([slow, serving({ content: NEW, headers: { etag: '"2"' } })])
    const first = yield* partway(site)
    yield* site.download()
    expect(fs.readFileSync(site.file)).toEqual(NEW)
    finish()
    yield* Fiber.join(first)
    site.expectSaved(OLD)
  })
)

describe("a download that another takes for dead, as one in another container does, still ends whole", () => {
  it.scopedLive.each([
    ["if the other has ended", good, "/a"],
    ["if the other has failed", answering(503), "/a"],
    ["if the other wanted another URL", serving({ content: NEW }), "/b"]
  ])("%s", ([, second, path]) =>
    Effect.gen(function* () {
      let finish: () => void
      const slow = (request, response) => {
        serving({ stall: 40000 })(request, response)
        finish = () => response.end(OLD.subarray(40000))
      }
      const site = yield* scene([slow, second])
      const first = yield* partway(site)
      vi.spyOn(process, "uptime").mockReturnValue(-1)
      yield* Effect.exit(site.download({}, site.url + path))
      expect(site.starts()).toEqual([0, path === "/a" ? 40000 : 0])
      finish()
      expect((yield* Fiber.join(first)).bytes).toBe(OLD.length)
      expect([fs.readFileSync(site.file).equals(OLD), site.requests.length]).toEqual([true, 2])
    })
  )
})

it.scopedLive.each(["ERR_ACCESS_DENIED", "ENOTSUP"])(
  "where a sync gives %s, it resumes and saves all the same",
  (code) =>
    Effect.gen(function* () {
      const site = yield* scene([serving({ cut: 40000 }), good])
      vi.spyOn(FileHandle, "sync").mockRejectedValue(systemError(code))
      yield* Effect.flip(site.download({ retry: false }))
      expect(JSON.parse(fs.readFileSync(join(site.parts, site.leftovers()[1]), "utf8")).synced).toBe(0)
      yield* site.download()
      expect(site.starts()).toEqual([0, 40000])
      site.expectSaved(OLD)
    })
)

it.scopedLive("of many that start at once, one takes what was left", () =>
  Effect.gen(function* () {
    const site = yield* scene([serving({ cut: 40000 }), good])
    yield* Effect.flip(site.download({ retry: false }))
    yield* Effect.all(Array(6).fill(site.download()), { concurrency: "unbounded" })
    expect(site.starts().filter((start) => start > 0)).toEqual([40000])
    site.expectSaved(OLD)
  })
)

it.scopedLive("a full disk is a FileError, and what fitted is resumed", () =>
  Effect.gen(function* () {
    const site = yield* scene([good])
    fs.writeFileSync(site.file, NEW)
    vi.spyOn(FileHandle, "writev")
      .mockImplementationOnce(function (pieces, position) {
        return writev.call(this, [Buffer.concat(pieces).subarray(0, 5000)], position)
      })
      .mockRejectedValueOnce(systemError("ENOSPC"))
    const error = yield* Effect.flip(site.download())
    expect(error).toBeInstanceOf(NodeFile.FileError)
    expect([error.code, error.path, fs.readFileSync(site.file)]).toEqual(["ENOSPC", site.file, NEW])
    yield* site.download()
    expect(site.starts()).toEqual([0, 5000])
    site.expectSaved(OLD)
  })
)

it.scopedLive("the sync comes before the rename, and bytes that failed to sync are not kept", () =>
  Effect.gen(function* () {
    const site = yield* scene([good])
    vi.spyOn(FileHandle, "sync").mockRejectedValueOnce(systemError("EIO")).mockImplementation(sync)
    expect((yield* Effect.flip(site.download())).code).toBe("EIO")
    expect(fs.readdirSync(site.folder)).toEqual([])
  })
)

it.scopedLive("a failure of onProgress ends the download, even if it looks like a cut", () =>
  Effect.gen(function* () {
    const site = yield* scene([good])
    const error = new DownError({ reason: "Lost", message: "another request's", unprocessed: false })
    expect(yield* Effect.flip(site.download({ onProgress: () => Effect.fail(error) }))).toBe(error)
    expect([site.starts(), fs.readdirSync(site.folder)]).toEqual([[0], []])
  })
)

it.scopedLive("it writes through a link, keeps the permissions, and takes a file: URL or the longest name", () =>
  Effect.gen(function* () {
    const { pool, url, file, folder } = yield* scene([good])
    const [link, long] = [join(folder, "link"), join(folder, "n".repeat(255))]
    fs.writeFileSync(file, NEW, { mode: 0o400 })
    fs.symlinkSync(file, link)
    yield* NodeFile.download(pool, new URL(url), pathToFileURL(link))
    yield* NodeFile.download(pool, url, long)
    expect([fs.readFileSync(file), fs.readFileSync(long), fs.statSync(file).mode & 0o777]).toEqual([OLD, OLD, 0o400])
    expect(fs.lstatSync(link).isSymbolicLink()).toBe(true)
  })
)

it.scopedLive("a place that cannot take a file fails before any request", () =>
  Effect.gen(function* () {
    const { pool, url, folder, requests } = yield* scene([good])
    execFileSync("mkfifo", [join(folder, "pipe")])
    for (const [name, code] of [
      ["", "EISDIR"],
      ["new/", "EISDIR"],
      ["absent/a", "ENOENT"],
      ["pipe", "EINVAL"]
    ]) {
      expect(yield* Effect.flip(NodeFile.download(pool, url, join(folder, name)))).toMatchObject({
        _tag: "FileError",
        code
      })
    }
    expect([requests.length, fs.readdirSync(folder)]).toEqual([0, ["pipe"]])
  })
)

it.scopedLive("bad values are refused by name", () =>
  Effect.gen(function* () {
    const { pool, url, file, folder, requests } = yield* scene([good])
    const options = {
      retry: 3,
      onProgress: 1,
      timeout: -1,
      maxRedirects: -1,
      query: 1,
      headers: 1,
      decompress: 1,
      resumeKey: "",
      resume: true
    }
    for (const [name, ...args] of [
      ["a pool or a connection", undefined, url, file],
      ["the target", pool, 1, file],
      ...["", "a\0", 1, new URL(url)].map((bad) => ["the file", pool, url, bad]),
      ["the header range", pool, url, file, { headers: { Range: "bytes=0-1" } }],
      ...Object.entries(options).map(([name, value]) => [name, pool, url, file, { [name]: value }])
    ]) {
      const error = yield* Effect.flip(NodeFile.download(...args))
      expect([error.reason, error.message]).toEqual(["InvalidRequest", expect.stringContaining(name)])
    }
    expect([requests.length, fs.readdirSync(folder)]).toEqual([0, []])
  })
)
