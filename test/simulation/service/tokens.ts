/** Grants tokens to `Middleware.bearer`, and checks those that come back. */
import { Effect } from "effect"
import { Middleware } from "effect-gun"

/** The token Effect's own failure, which comes back as it is. */
export const NO_GRANT = { _tag: "NoGrant" }

export const someTokens = (random) => ({
  life: random.pick([1000, 1300]),
  /** Without `expiresIn`, only a 401 tells the client. */
  isAnnounced: random.chance(0.7),
  /** Whether the token Effect asks through the very pool that waits for it. */
  usesPool: random.chance(0.3),
  trouble: random.pick(["fails", "is slow", undefined])
})

/** A token that was good when it was written is still taken when it arrives. */
const LEEWAY = 50

export class Issuer {
  /** The pool, once it has been made. */
  pool
  isClosing = false
  private readonly grants = new Map()
  private readonly refreshing = new Set<string>()

  constructor(
    private readonly world,
    private readonly plan,
    private readonly outage
  ) {}

  readonly middleware = Middleware.bearer((tenant) => Effect.suspend(() => this.refresh(tenant)), {
    key: ({ headers }) => headers.get("x-tenant")
  })

  refusalOf({ path, headers, tenant, written }) {
    const { world } = this
    if (path === "/token") return undefined
    const grant = this.grants.get(headers.authorization)
    const wrong = (what: string) => world.violate("token", `${headers["x-request-id"]} of ${tenant} left with ${what}`)
    if (grant?.tenant !== tenant) wrong(`the token of ${grant?.tenant ?? "nobody"}`)
    else if (world.now < grant.expiresAt + LEEWAY) return undefined
    else if (this.plan.isAnnounced && written.from > Math.max(grant.expiresAt + LEEWAY, world.process.resumedAt)) {
      wrong(`a token that had expired ${written.from - grant.expiresAt} ms before`)
    }
    world.count("tokens refused")
    return { status: 401 }
  }

  private refresh(tenant: string) {
    const { world, plan } = this
    const trouble = this.outage.isOn ? plan.trouble : undefined
    const wrong = (what: string) => world.violate("token", `a refresh for ${tenant} ${what}`)
    // One that has outlived a stall of the process may be taken for hung.
    if (this.refreshing.has(tenant) && world.process.resumedAt < 0) wrong("began beside another")
    this.refreshing.add(tenant)
    const asked = plan.usesPool
      ? Effect.flatMap(this.pool.post("/token", { headers: { "x-tenant": tenant }, timeout: 500 }), (it) => it.bytes)
      : world.pause(trouble === "is slow" ? 600 : world.delay())
    return Effect.flatMap(asked, () => (trouble === "fails" ? Effect.fail(NO_GRANT) : this.grant(tenant))).pipe(
      Effect.onInterrupt(() => Effect.sync(() => this.isClosing || wrong("was interrupted, and its token lost"))),
      Effect.ensuring(Effect.sync(() => this.refreshing.delete(tenant)))
    )
  }

  private grant(tenant: string) {
    const { life, isAnnounced } = this.plan
    const token = `${tenant}-${this.grants.size}`
    this.world.count("tokens granted")
    this.grants.set(`Bearer ${token}`, { tenant, expiresAt: this.world.now + life })
    return Effect.succeed(isAnnounced ? { token, expiresIn: life } : token)
  }
}
