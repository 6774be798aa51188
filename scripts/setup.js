// Installs the dependencies if they are missing or older than the lock file, so that `npm start` and `npm test` work
// in a fresh clone. With --build it also brings the compiled packages up to date.
import { execSync } from "node:child_process"
import { statSync } from "node:fs"

const root = new URL("..", import.meta.url)
const changedAt = (path) => statSync(new URL(path, root), { throwIfNoEntry: false })?.mtimeMs ?? 0
const run = (command) => execSync(command, { cwd: root, stdio: ["ignore", 2, 2] })

if (changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json")) {
  run("npm ci --include=dev --ignore-scripts")
}
if (process.argv.includes("--build")) run("npm run --silent build")
