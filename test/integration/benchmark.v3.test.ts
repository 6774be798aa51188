import { readFileSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { download, nextText, pattern, textAt } from "../../bench/content.js"
import { jobsOf, plan } from "../../bench/plan.js"
import { fill } from "../../bench/publish.js"
import { TABLES } from "../../bench/report.js"
import { ROWS } from "../../bench/rows.js"

/** Results in which ours always takes 10, and each other side takes one of `theirs` in each round. */
const resultsWith = (theirs: Array<number>) => {
  const figures = (value: number) => ({ value, failed: 0, p99: 1, load: 1, share: 1, heap: 1, seconds: 1 })
  const round = (row, value: number) =>
    Object.fromEntries(Object.keys(jobsOf(row, {})).map((job) => [job, figures(job.startsWith("ours") ? 10 : value)]))
  const result = (row) => ({ setting: "Here.", build: "a", rounds: theirs.map((value) => round(row, value)) })
  return Object.fromEntries(ROWS.map((row) => [row.id, result(row)]))
}

const marked = (name: string) => `before\n<!-- bench:${name} -->\nstale\n<!-- /bench -->\nafter`

describe("the benchmark", () => {
  it("publishes the median of the pairs, and changes nothing outside the marks", () => {
    const page = fill(marked("common"), resultsWith([90, 5, 20]))
    expect(page).toContain("| small GET | undici | 2.00x | 2.00x |")
    expect(page).toMatch(/^before\n<!-- bench:common -->\n[^<]+<!-- \/bench -->\nafter$/)
    expect(page).not.toContain("stale")
  })

  it("gives an option's cost as what it adds to the plain request", () => {
    expect(fill(marked("options"), resultsWith([8, 8, 8]))).toContain("| `params` | `pool.get` | +25% |")
  })

  it("publishes no figure from a single pair, from half a run, or from two builds", () => {
    const whole = resultsWith([1, 2, 3])
    expect(() => fill("", resultsWith([1]))).toThrow("lack 3 pairs")
    expect(() => fill("", { ...whole, get: undefined })).toThrow("lack 3 pairs: get")
    expect(() => fill("", { ...whole, get: { ...whole.get, build: "b" } })).toThrow("several runs")
  })

  it("has a place in the page for every row", () => {
    const page = readFileSync(new URL("../../docs/performance.md", import.meta.url), "utf8")
    const shown = Object.entries(TABLES).filter(([name]) => page.includes(`<!-- bench:${name} -->`))
    expect(ROWS.filter((row) => !shown.some(([, { has }]) => has(row)))).toEqual([])
  })

  it("shares a peer between versions only if it does not run on Effect", () => {
    const peerOn3 = (id: string, flags = {}) => plan([id], flags)[0][0].jobs.peer3.effect
    expect([peerOn3("get"), peerOn3("layer"), peerOn3("get", { effects: [3] })]).toEqual([4, 3, 3])
  })

  it("fails on a download that is short or out of place, and on an event out of order", () => {
    const short = download({ size: 1000 })
    short.take(pattern(999))
    expect(short.end).toThrow("wrong result")
    expect(() => download({ size: 1000 }).take(pattern(1000).subarray(1))).toThrow("wrong result")
    expect(() => nextText(0, textAt(1))).toThrow("wrong result")
  })
})
