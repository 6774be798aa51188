/** Debian's nginx on loopback, from a temporary config. */
import { chmodSync, mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { loopback } from "./certs.js"
import { freePorts, startProcess, tempFolder, untilRefused } from "./process.js"

/**
 * Serves `files` on three ports: `http` (HTTP/1.1), `https` (HTTP/2 and HTTP/1.1 by ALPN) and `h2c` (prior knowledge).
 * `server` and `http` are more directives for those blocks, and `launcher` is a prefix such as taskset.
 */
export const startNginx = async ({ files = {}, server = "", http = "", launcher = [] } = {}) => {
  const folder = tempFolder()
  const [plain, secure, h2c] = await freePorts(3)
  const at = (name: string) => join(folder.path, name)
  const root = at("www")
  mkdirSync(root)
  chmodSync(root, 0o777)
  for (const [name, content] of Object.entries(files)) writeFileSync(join(root, name), content)
  writeFileSync(at("cert.pem"), loopback.cert)
  writeFileSync(at("key.pem"), loopback.key)
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${at(name)};`)
  writeFileSync(
    at("nginx.conf"),
    `daemon off; worker_processes 1; worker_rlimit_nofile 8192; pid ${at("pid")}; error_log stderr;
    events { worker_connections 4096; }
    http {
      access_log off; default_type text/plain; ${temporary.join(" ")}
      ssl_certificate ${at("cert.pem")}; ssl_certificate_key ${at("key.pem")}; ssl_protocols TLSv1.2 TLSv1.3;
      ${http}
      server {
        listen 127.0.0.1:${plain} backlog=4096; listen 127.0.0.1:${secure} ssl http2; listen 127.0.0.1:${h2c} http2;
        root ${root};
        ${server}
      }
    }`
  )
  const launch = () =>
    startProcess([...launcher, "nginx", "-e", "stderr", "-p", folder.path, "-c", at("nginx.conf")], h2c)
  let running = await launch()
  let killed = Promise.resolve()
  return {
    root,
    http: `http://127.0.0.1:${plain}`,
    https: `https://127.0.0.1:${secure}`,
    h2c: `http://127.0.0.1:${h2c}`,
    /** Kills nginx, and keeps its config for `start`. */
    kill: () => {
      // Only the master is our child, and its worker holds the listeners too.
      killed = running.stop().then(() => untilRefused([plain, secure, h2c]))
      return killed
    },
    /** Resolves once no `kill` is under way. */
    afterKill: () => killed,
    start: async () => {
      running = await launch()
    },
    stop: async () => {
      await running.stop()
      folder.remove()
    }
  }
}

/** The same, as a scoped resource. */
export const nginx = (options = {}) =>
  Effect.acquireRelease(
    Effect.promise(() => startNginx(options)),
    (running) => Effect.promise(running.stop)
  )
