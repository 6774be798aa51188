/** Why a request has no answer. A message names parts and none of their values, since those may be credentials. */

import type { Recorded } from "./harReader.js"
import { differences, PATH, type Parts } from "./requestParts.js"

const MOST_NAMED = 5

const pathOf = (parts: Parts): string =>
  [...parts].flatMap(([place, it]) => (place.startsWith(PATH) ? [it] : [])).join("/")

const commonStart = (one: string, other: string): number => {
  let size = 0
  while (size < one.length && one[size] === other[size]) size++
  return size
}

export const nearestOf = <A extends { readonly parts: Parts }>(all: ReadonlyArray<A>, asked: Parts): A | undefined => {
  const path = pathOf(asked)
  const ranked = all.map((item) => {
    const labels = differences(item.parts, asked)
    return {
      item,
      shared: labels.includes("the path") ? commonStart(pathOf(item.parts), path) : path.length + 1,
      labels
    }
  })
  return ranked.sort((one, other) => other.shared - one.shared || one.labels.length - other.labels.length)[0]?.item
}

export const noMatch = (title: string, nearest: Recorded | undefined, labels: ReadonlyArray<string>): Error => {
  const start = `Recording: no entry matches ${title}`
  if (nearest === undefined) return new Error(`${start}. The recording is empty`)
  const { number, method, url } = nearest
  const named = labels.slice(0, MOST_NAMED).join(" and ") + (labels.length > MOST_NAMED ? " and more" : "")
  const advice = labels.every((label) => label.endsWith('"')) ? ". Name in the option ignore what may differ" : ""
  return new Error(
    `${start}. The nearest is entry ${number}, ${method} ${url.origin}${url.pathname}, which differs in ${named}${advice}`
  )
}

export const ambiguous = (title: string, one: Recorded, other: Recorded, name: string): Error =>
  new Error(
    `Recording: ${title} could be entry ${one.number} or entry ${other.number}, whose answers differ. They were asked ` +
      `with different values of "${name}", which the file does not hold. If that is no secret, record again with it ` +
      "in the option keep. To have them answer in order, name it in the option ignore"
  )

export const spent = (title: string, { number }: Recorded, labels: ReadonlyArray<string>): Error =>
  new Error(
    `Recording: no entry is left for ${title}. Entry ${number} has answered a request that differs in ` +
      `${labels.join(" and ")}, whose value the file does not hold. Name in the option ignore what may differ`
  )
