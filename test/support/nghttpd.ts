/** Debian's nghttpd (nghttp2-server) on loopback. */
import { freePorts } from "./process.js"
import { type Files, scoped, serveSite } from "./site.js"

export interface NghttpdOptions {
  readonly files?: Files
  /** TLS with ALPN, in place of prior knowledge. */
  readonly tls?: boolean
  /** More flags, such as `--echo-upload`. */
  readonly flags?: Array<string>
  /** A prefix for the command, such as taskset. */
  readonly launcher?: Array<string>
}

export const startNghttpd = async ({ files = {}, tls = false, flags = [], launcher = [] }: NghttpdOptions = {}) => {
  const [port] = await freePorts(1)
  const running = await serveSite(files, port, ({ root, key, cert }) => [
    ...launcher,
    ...["nghttpd", "--address=127.0.0.1", `--htdocs=${root}`, ...flags, String(port)],
    ...(tls ? [key, cert] : ["--no-tls"])
  ])
  return { ...running, url: `${tls ? "https" : "http"}://127.0.0.1:${port}` }
}

export const nghttpd = (options?: NghttpdOptions) => scoped(() => startNghttpd(options))
