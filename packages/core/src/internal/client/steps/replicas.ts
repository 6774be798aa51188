import { Trail } from "../../transport/call/trail.js"
import type { Step } from "./step.js"

/** Has all the attempts of a request share one trail, so that each goes to a replica that has not been tried. */
export const keepTrail: Step = (request, next) => {
  request.context.trail ??= new Trail()
  return next(request)
}
