/** Turns the command line into comparisons: one for each row and variant, with the job of each side. */
import { resolve } from "node:path"
import { manifestOf, ROOT } from "./app.js"
import { ROWS, variantsOf } from "./rows.js"

const oneOf = (what: string, names: Array<string>, known: Array<string>) => {
  const unknown = names.find((name) => !known.includes(name))
  if (unknown !== undefined) throw new Error(`"${unknown}" is none of the ${what}: ${[...new Set(known)].join(" ")}`)
  return (...candidates) => names.length === 0 || candidates.some((name) => names.includes(name))
}

/** A build from before Effect 4 was supported has no `forEach` either. */
const canRun = (checkout: string, { effect, reader }, row) =>
  "./v4" in manifestOf(checkout).exports || (effect === 3 && reader !== "forEach" && !row.id.endsWith("forEach"))

const scaled = (job, scale: number) =>
  job.once ? job : { ...job, warmUp: Math.ceil(job.warmUp * scale), count: Math.ceil(job.count * scale) }

export const plan = (names: Array<string>, flags) => {
  const ids = ROWS.flatMap(({ section, id }) => [section, id])
  const isRow = oneOf("sections and rows", names, ids)
  const isEffect = oneOf("versions of Effect", flags.effect?.split(",") ?? [], ["3", "4"])
  const isReader = oneOf("readers", flags.reader?.split(",") ?? [], ["forEach", "stream"])
  const checkout = resolve(flags.build ?? ROOT)

  const compare = (row, variant) => {
    const { effect, reader } = variant
    const common = { ...row.job, node24: flags.node24 || (effect === 4 && row.node24OnEffect4) || undefined }
    const scale = flags.scale * (row.shorter?.[variant.id] ?? 1)
    const onEffect = (side, from) => scaled({ ...common, ...side, reader, effect, checkout: from }, scale)
    const jobs = {
      ours: onEffect(row.ours, checkout),
      peer: row.peerOnEffect ? onEffect(row.peer, checkout) : scaled({ ...common, ...row.peer }, flags.scale)
    }
    if (flags.baseline && !row.isNew && canRun(flags.baseline, variant, row))
      jobs.baseline = onEffect(row.ours, resolve(flags.baseline))
    return { row, variant: variant.id, jobs }
  }

  const groups = new Map()
  for (const row of ROWS.filter(({ section, id }) => isRow(section, id))) {
    for (const variant of variantsOf(row)) {
      if (!isEffect(`${variant.effect}`) || (variant.reader && !isReader(variant.reader))) continue
      if (flags.build && !canRun(checkout, variant, row)) continue
      const group = row.beside ?? row.id
      groups.set(group, [...(groups.get(group) ?? []), compare(row, variant)])
    }
  }
  if (groups.size === 0) throw new Error("that build can run none of those variants")
  return [...groups.values()]
}
