/** Saved results: a JSON array of `{ row, variant, setting, pairs }`. */
import { existsSync, readFileSync, writeFileSync } from "node:fs"

/** Of two results for one row and variant, the later one stays. */
const merge = (results) => [...new Map(results.map((result) => [`${result.row} ${result.variant}`, result])).values()]

export const load = (files: Array<string>) => merge(files.flatMap((file) => JSON.parse(readFileSync(file, "utf8"))))

export const save = (file: string, results) => {
  const merged = merge([...(existsSync(file) ? load([file]) : []), ...results])
  writeFileSync(file, `[\n${merged.map((result) => JSON.stringify(result)).join(",\n")}\n]\n`)
}

export const pairsOf = (results, row, variant) =>
  results.find((result) => result.row === row.id && result.variant === variant.id)?.pairs
