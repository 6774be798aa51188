import { defineConfig } from "vitest/config"
import projects from "./vitest.workspace.js"

// Files share their worker's modules: loading Effect afresh takes longer than most files' tests do.
export default defineConfig({ test: { projects, isolate: false } })
