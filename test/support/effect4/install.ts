import { platformNode4 } from "../../../scripts/runtimes.js"

/** Runs once, before the workers that would otherwise race to install it. */
export const setup = () => void platformNode4()
