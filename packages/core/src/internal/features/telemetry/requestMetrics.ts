/** OpenTelemetry's metrics for HTTP clients. Each series is made once, so that a request only looks it up. */
import * as Compat from "#effect"
import type { Origin } from "../../http/origin.js"
import { knownMethod, serverOf } from "./spans.js"

/** A registry never forgets a series, so the servers after these share one name, and so do the templates. */
const MOST_SERVERS = 100
const MOST_TEMPLATES = 500

/** The boundaries that the conventions advise, in seconds. */
const BOUNDARIES = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]

const DURATION = { name: "http.client.request.duration", description: "Duration of requests", boundaries: BOUNDARIES }
const ACTIVE = { name: "http.client.active_requests", description: "Requests in progress" }

type Labels = Readonly<Record<string, string>>

/** The series of one method and template on one server. */
export class RequestSeries {
  readonly active: (change: number) => void
  private readonly durations = new Map<string | number, (seconds: number) => void>()

  constructor(
    private readonly runtime: Compat.Runtime<never>,
    private readonly labels: Labels
  ) {
    this.active = Compat.series(runtime, ACTIVE, labels)
  }

  /** `status` is 0 if no response came, and `version` is undefined if the request was never written. */
  record(millis: number, status: number, errorType: string | undefined, version: string | undefined): void {
    // Making a key of text costs as much as the rest, so the usual answers have a number for one.
    const key =
      errorType === undefined && version ? status * 100 + Number(version) : `${status} ${errorType} ${version}`
    let update = this.durations.get(key)
    if (update === undefined) {
      update = Compat.series(this.runtime, DURATION, {
        ...this.labels,
        ...(status === 0 ? {} : { "http.response.status_code": String(status) }),
        ...(errorType === undefined ? {} : { "error.type": errorType }),
        ...(version === undefined ? {} : { "network.protocol.version": version }),
        // Effect's exporters take a metric's unit from this label.
        unit: "s"
      })
      this.durations.set(key, update)
    }
    update(millis / 1000)
  }
}

const keyOf = (method: string, template: string | undefined): string =>
  template === undefined ? method : `${method} ${template}`

export class RequestMetrics {
  private readonly servers = new Map<string, Map<string, RequestSeries>>()
  private templates = 0

  constructor(private readonly runtime: Compat.Runtime<never>) {}

  seriesOf(origin: Origin, method: string, template: string | undefined): RequestSeries {
    return (
      this.servers.get(origin.label)?.get(keyOf(method, template)) ?? this.find(origin, knownMethod(method), template)
    )
  }

  private find(origin: Origin, method: string, given: string | undefined): RequestSeries {
    const isNamed = this.servers.size < MOST_SERVERS || this.servers.has(origin.label)
    const key = isNamed ? origin.label : ""
    const known = this.servers.get(key) ?? new Map<string, RequestSeries>()
    const hasRoom = given === undefined || this.templates < MOST_TEMPLATES || known.has(keyOf(method, given))
    const template = hasRoom ? given : "_OTHER"
    let series = known.get(keyOf(method, template))
    if (series === undefined) {
      const server = Object.entries(isNamed ? serverOf(origin) : { "server.address": "_OTHER" })
      const labels = Object.fromEntries(server.map(([name, value]) => [name, String(value)]))
      if (template !== undefined) {
        labels["url.template"] = template
        this.templates++
      }
      series = new RequestSeries(this.runtime, { "http.request.method": method, ...labels })
      this.servers.set(key, known.set(keyOf(method, template), series))
    }
    return series
  }
}
