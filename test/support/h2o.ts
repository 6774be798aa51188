/** Debian's h2o on loopback. */
import { freePorts } from "./process.js"
import { type Files, scoped, serveSite } from "./site.js"

export interface H2oOptions {
  readonly files?: Files
  /** More entries for `paths`, such as `{ "/api": { "proxy.reverse.url": url } }`. */
  readonly paths?: Record<string, object>
  /** More global directives. */
  readonly directives?: Record<string, string | number>
  /** A prefix for the command, such as taskset. */
  readonly launcher?: Array<string>
}

/** Serves `files` on `http` (HTTP/1.1, and HTTP/2 by prior knowledge) and `https` (both by ALPN). */
export const startH2o = async ({ files = {}, paths = {}, directives = {}, launcher = [] }: H2oOptions = {}) => {
  const [plain, secure] = await freePorts(2)
  const running = await serveSite(files, secure, ({ root, key, cert, write }) => {
    const listener = (port: number, ssl?: object): string =>
      `listen: ${JSON.stringify({ host: "127.0.0.1", port, ssl })}`
    const hosts = { default: { paths: { ...paths, "/": { "file.dir": root } } } }
    // JSON is YAML, but `listen` must appear twice.
    const config = [
      listener(plain),
      // OCSP stapling is off, as it would start a program that goes to the network.
      listener(secure, { "key-file": key, "certificate-file": cert, "ocsp-update-interval": 0 }),
      ...Object.entries({ "num-threads": 1, ...directives, hosts }).map(
        ([name, it]) => `${name}: ${JSON.stringify(it)}`
      )
    ]
    return [...launcher, "h2o", "-c", write("h2o.conf", config.join("\n"))]
  })
  return { ...running, http: `http://127.0.0.1:${plain}`, https: `https://127.0.0.1:${secure}` }
}

export const h2o = (options?: H2oOptions) => scoped(() => startH2o(options))
