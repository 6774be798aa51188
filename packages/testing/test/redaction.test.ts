import { gzipSync } from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { record, replay } from "./recordingRig.js"
import { textOf, URL } from "./rig.js"

const SECRET = "hunter2"
const LONG = "hunter2-hunter2/hunter2+"
const typed = (type, body) => ({ headers: { "content-type": type }, body })

/** All of a HAR as text, with what is in base64 spelt out. */
const spelt = (har) =>
  JSON.stringify(har, (_, it) => ((it?.encoding ?? it?._encoding) ? { ...it, text: atob(it.text) } : it))

const form = (entries) => {
  const data = new FormData()
  for (const [name, value] of Object.entries(entries)) data.append(name, value)
  return data
}

const exchange = (target, request, response, more?) =>
  record(
    () => response,
    function* (pool) {
      yield* textOf(pool.post(target, request))
    },
    more
  )

it.effect.each([
  ["a header", URL, { headers: { authorization: `Bearer ${SECRET}`, "x-api-key": SECRET, "x-up": `Basic ${SECRET}` } }],
  ["a Redacted header", URL, { headers: { "x-tenant": Redacted.make(SECRET) } }],
  ["cookies", URL, { headers: { cookie: `a=${SECRET}; ${SECRET}` } }, { headers: { "set-cookie": `a=${SECRET}=` } }],
  ["the URL", `https://ada:${SECRET}@api.test/?api_key=${SECRET}&sig=${SECRET}&a%5Btoken%5D=${SECRET}#${SECRET}`],
  [
    "OAuth's code",
    `${URL}/?code=${SECRET}&state=1`,
    { form: { grant_type: "x", code: SECRET, code_verifier: SECRET } }
  ],
  ["a location", URL, {}, { headers: { location: `//u:${SECRET}@b.test/#access_token=${SECRET}` } }],
  ["trailers", URL, {}, { trailers: { "x-token": SECRET } }],
  ["JSON", URL, { json: [{ user: { password: `"${SECRET}` } }] }, { json: { accessToken: SECRET, tokens: [SECRET] } }],
  ["an object that is all secret", URL, { json: { client_secret: { value: SECRET, more: [{ part: SECRET }] } } }],
  ["JSON in a string", URL, { json: { payload: JSON.stringify({ password: SECRET }) } }],
  ["JSON that is cut short", URL, {}, `{"access_token": "${SECRET}`],
  ["JSON that is not UTF-8", URL, {}, typed("application/json", Buffer.from(`{"é":1,"secret":"${SECRET}"}`, "latin1"))],
  ["a link in JSON", URL, {}, `{"next":"https:\\/\\/b.test\\/?a=1\\u0026X-Amz-Signature=x\\/${SECRET}"}`],
  ["a URL of another scheme", URL, {}, { json: [`wss://b.test/?token=${SECRET}`, `postgres://ada:${SECRET}@b.test`] }],
  ["a relative link", URL, {}, `<a href="/next?page=2&amp;access_token=${SECRET}">`],
  ["a URL in a parameter", `${URL}/?next=${encodeURIComponent(`/a?token=${SECRET}`)}&then=/b?sig=${SECRET}`],
  ["JSON in a form", URL, { form: { payload: JSON.stringify({ password: SECRET }) } }],
  ["OAuth's code in JSON", URL, { json: { code: SECRET, code_verifier: SECRET, grant_type: "x" } }],
  ["a new cookie's echo", URL, {}, { headers: { "set-cookie": `sid=${LONG}; Path=/` }, json: { sid: LONG } }],
  ["events", URL, {}, { events: ['a " quote', `{"token":"${SECRET}"}`] }],
  ["a form", URL, { form: { client_secret: `a b${SECRET}` } }, typed("text/plain", `access_token=${SECRET}&scope=a`)],
  ["a multipart form", URL, { body: form({ password: SECRET, file: new Blob([Uint8Array.of(255)]) }) }],
  ["XML", URL, {}, `<a><b:Password Type="text">\n${SECRET}</b:Password><Token><![CDATA[<${SECRET}]]></Token></a>`],
  ["XML that is cut short", URL, {}, `<a><SessionToken>${SECRET}`],
  ["an attribute", URL, {}, `<a apiKey='${SECRET}'/><add key="ApiKey" value="${SECRET}"/>`],
  ["a property list", URL, {}, `<dict><key>password</key> <string>${SECRET}</string></dict>`],
  ["a hidden input", URL, {}, `<input value=${SECRET} name="csrf"><meta name="csrf-token" content="${SECRET}">`],
  ["a script", URL, {}, `<script>const c = { "token": "${SECRET}" }; c.apiKey = '${SECRET}'</script>`],
  ["JSON in an attribute", URL, {}, `<p data-c="{&quot;token&quot;:&quot;${SECRET}&quot;}">`],
  ["a segment", `${URL}/cart;jsessionid=${SECRET}/a`, {}, { headers: { location: `/;jsessionid=${SECRET}` } }],
  ["GraphQL", URL, { json: { query: `{ a(password: "${SECRET}") }` } }, `{ a(password: """\n${SECRET}""") }`],
  ["GraphQL in a query", `${URL}/?query=${encodeURIComponent(`{ a(password: "${SECRET}") }`)}`],
  ["YAML", URL, {}, `- token: ${SECRET}\n  password: a ${SECRET} # b\n  secret: |\n    a\n    ${SECRET}\n`],
  ["a named value", URL, { json: [{ name: "DB_PASSWORD", value: SECRET }] }, `- name: TOKEN\n  value: ${SECRET}`],
  ["INI", URL, {}, `[default]\naws_secret_access_key = ${SECRET}\nexport TOKEN=${SECRET}`],
  ["a connection string", URL, { json: { to: `Server=a;Password=${SECRET};` } }, `Server=a;Password=${SECRET}`],
  ["CSV", URL, {}, typed("text/csv", `note,password\r\n"a,\n""b""",${SECRET}\r\nc,"${SECRET}"`)],
  ["a command", URL, {}, `run curl -H "Authorization: Bearer ${LONG}"`],
  ["an event that is not JSON", URL, {}, { events: [`token=${SECRET}`] }],
  ["a file of a form", URL, { body: form({ file: new Blob([`token: ${SECRET}`]) }) }],
  ["a header's parameter", URL, { headers: { "x-client": `id=1; secret=${SECRET}` } }],
  [
    "a private key",
    URL,
    { json: [`-----BEGIN EC PRIVATE KEY-----\n${SECRET}\n-----END EC PRIVATE KEY-----`] },
    `-----BEGIN PRIVATE KEY-----\r\n${SECRET}`
  ],
  ["a JWT", URL, {}, `<p>eyJhbGciOiJIUzI1.${SECRET}.x</p>`],
  ["an echo", URL, { headers: { "x-api-key": LONG } }, { headers: { "x-was": LONG }, body: encodeURIComponent(LONG) }],
  [
    "a coding that is not known",
    URL,
    {},
    { headers: { "content-encoding": "x", "content-type": "text/plain" }, body: SECRET }
  ]
])("a credential in %s is not kept", ([, target, request = {}, response = "ok"]) =>
  Effect.forEach(["middleware", "attemptMiddleware"], (at) =>
    Effect.map(exchange(target, request, response, { at }), (har) => expect(spelt(har)).not.toContain(SECRET))
  )
)

it.effect("the echo of a credential that is added below the recorder is not kept", () =>
  Effect.gen(function* () {
    const pool = { baseUrl: URL, headers: { "x-api-key": LONG } }
    const har = yield* exchange("/", {}, `${LONG} has expired`, { at: "middleware", pool })
    expect(har.log.entries[0].response.content.text).toBe("<redacted> has expired")
  })
)

it.effect("a credential in text that is cut in the middle of a character is not kept", () =>
  Effect.gen(function* () {
    const start = `{"password":"${SECRET}","name":"`
    const options = { maxBodySize: start.length + 1 }
    const har = yield* exchange(URL, {}, typed("application/octet-stream", `${start}é"}`), { options })
    expect(spelt(har)).not.toContain(SECRET)
  })
)

it.effect("a credential in a body that stays compressed is not kept in any form", () =>
  Effect.gen(function* () {
    const message = { headers: { "content-encoding": "gzip" }, body: gzipSync(`{"password":"${SECRET}"}`) }
    const har = yield* record(
      () => message,
      function* (pool) {
        yield* (yield* pool.post(URL, message)).bytes
      }
    )
    const [{ request, response }] = har.log.entries
    const kept = { mimeType: "", text: '{"password":"<redacted>"}' }
    expect([request.postData, response.content]).toEqual([kept, { ...kept, size: 25 }])
  })
)

it.effect("all else stays as it was, and the app gets the real values", () =>
  Effect.gen(function* () {
    const bodyWith = (secret, pin) =>
      `{ "id": 12345678901234567890, "access_token" : "${secret}", "token_type": "Bearer", "otp": ${pin},\n` +
      `"usage": { "prompt_tokens": 3 }, "session": { "user": "ada" }, "secret": null, "author": "ada" }`
    const headersWith = (secret) => [
      ["set-cookie", `sid=${secret}; Path=/`],
      ["www-authenticate", 'Bearer realm="api"'],
      ["x-request-id", "7"]
    ]
    const har = yield* record(
      () => ({ body: bodyWith(SECRET, 1234), headers: headersWith(SECRET) }),
      function* (pool) {
        expect(yield* textOf(pool.get(`${URL}/?code=US&key=${SECRET}`))).toBe(bodyWith(SECRET, 1234))
      }
    )
    const [{ request, response }] = har.log.entries
    expect(request.url).toBe(`${URL}/?code=US&key=%3Credacted%3E`)
    expect(response.content.text).toBe(bodyWith("<redacted>", '"<redacted>"'))
    expect(response.headers.slice(0, 3).map(Object.values)).toEqual(headersWith("<redacted>"))
  })
)

it.effect.each([
  ["<a><Token>x1</Token><Key>b/c.txt</Key></a>", "<a><Token>&lt;redacted&gt;</Token><Key>b/c.txt</Key></a>"],
  ["token: x1\nmax_tokens: 5\nauth: true\n", "token: <redacted>\nmax_tokens: 5\nauth: true\n"],
  ['{"q":"a(password: \\"x\\")"}', '{"q":"a(password: \\"<redacted>\\")"}'],
  ['{"q":"query($token: String!) { a(token: $token) }","label":"Password:","error":"Invalid token: expired"}'],
  ["Unauthorized: expired\nToken: it has run out"],
  ['<a xmlns:auth="urn:a" href="https://auth.test:8443/a"><script>b(["Password:","c"])</script></a>']
])("only the credential in %j is replaced", ([body, kept = body]) =>
  Effect.map(exchange(URL, {}, body), ({ log }) => expect(log.entries[0].response.content.text).toBe(kept))
)

it.effect("a script loses its secret strings, and none of its code", () =>
  Effect.map(exchange(URL, {}, typed("text/javascript", `a.token="${SECRET}";a.getKey=b`)), ({ log }) =>
    expect(log.entries[0].response.content.text).toBe('a.token="<redacted>";a.getKey=b')
  )
)

it.effect("a body in UTF-16 that holds a credential is left out", () =>
  Effect.map(
    exchange(URL, {}, typed("text/xml", Buffer.from(`\ufeff<Token>${SECRET}</Token>`, "utf16le"))),
    ({ log }) => expect(log.entries[0].response.content).toMatchObject({ text: "", _truncated: true })
  )
)

it.effect("options replace more and less, and a replay ignores what they replaced", () =>
  Effect.gen(function* () {
    const options = { redact: ["IBAN", /^ssn/g], redactValues: [Redacted.make("bot123"), /\d{4}-\d{4}/], keep: ["key"] }
    const json = { iban: "DE1", ssn1: 1, ssn2: { a: "b" }, note: "card 1111-2222", key: "PROJ-1" }
    const har = yield* exchange(`${URL}/bot123/send?iban=DE1`, {}, { json }, { options })
    const R = "<redacted>"
    yield* replay(har, function* (pool) {
      const got = yield* (yield* pool.post(`${URL}/other/send?iban=FR2`)).json
      expect(got).toEqual({ iban: R, ssn1: R, ssn2: { a: R }, note: `card ${R}`, key: "PROJ-1" })
    })
  })
)

it.effect("bodies tell entries apart, whatever their secrets, their boundary or the order of their JSON", () =>
  Effect.gen(function* () {
    const requests = (password, order = (it) => it) =>
      ["ada", "bob"].flatMap((user) => {
        const fields = Object.fromEntries(order(Object.entries({ user, password })))
        const id = `{"id":1234567890123456789${user === "ada" ? 1 : 2}}`
        return [{ json: fields }, { form: { user, password } }, { body: form({ user, password }) }, { body: id }]
      })
    let count = 0
    const har = yield* record(
      () => String(count++),
      function* (pool) {
        for (const request of requests(SECRET)) yield* textOf(pool.post(URL, request))
      }
    )
    yield* replay(har, function* (pool) {
      const backwards = requests("another", (it) => it.reverse()).reverse()
      expect((yield* Effect.forEach(backwards, (request) => textOf(pool.post(URL, request)))).join("")).toBe("76543210")
    })
  })
)

it.effect.each([
  ["escapes", () => JSON.stringify({ text: "\\".repeat(3_500_000), password: SECRET }), '"password":"<redacted>"}'],
  ["blanks", () => `<a>${" ".repeat(2_000_000)}<Token>${SECRET}</Token>`, "&lt;redacted&gt;</Token>"],
  ["a link", () => `https://a.test/?a=${"\\/a".repeat(2_500_000)}&token=${SECRET}`, "&token=%3Credacted%3E"]
])("megabytes of %s are kept, without their credential", ([, body, end]) =>
  Effect.map(exchange(URL, {}, body()), ({ log }) =>
    expect(log.entries[0].response.content.text.slice(-end.length)).toBe(end)
  )
)

it.effect("a body on which the user's RegExp overflows passes, and is left out", () =>
  Effect.map(exchange(URL, {}, "ab".repeat(4_000_000), { options: { redactValues: [/^((a)|(b))*c/] } }), ({ log }) =>
    expect(log.entries[0].response.content).toMatchObject({ text: "", _truncated: true })
  )
)

it.effect.each([
  ["password", "", true],
  ["city", "ada,hunter2hunter2\n", undefined]
])("a later range of a table with the column %s is kept as %j", ([column, text, _truncated]) =>
  Effect.gen(function* () {
    const row = "ada,hunter2hunter2\n"
    const from = `name,${column}\n`.length
    const size = from + row.length
    const headers = { "content-type": "text/csv", etag: '"1"' }
    const routes = {
      "/": (request) =>
        request.headers.get("range") === undefined
          ? { headers, body: `name,${column}\n${row}` }
          : { status: 206, headers: { ...headers, "content-range": `bytes ${from}-${size - 1}/${size}` }, body: row }
    }
    const har = yield* record(routes, function* (pool) {
      yield* textOf(pool.get(URL))
      expect(yield* textOf(pool.get(URL, { query: { link: 2 }, headers: { range: `bytes=${from}-` } }))).toBe(row)
    })
    const { content } = har.log.entries[1].response
    expect([content.text, content._truncated]).toEqual([text, _truncated])
  })
)

it.effect.each(["application/octet-stream", "text/plain", "application/vnd.ms-excel"])(
  "a table that is served as %s has its credentials hidden",
  (type) =>
    Effect.gen(function* () {
      const routes = { "/": { headers: { "content-type": type }, body: '"name","password"\nada,hunter2hunter2\n' } }
      const har = yield* record(routes, function* (pool) {
        yield* textOf(pool.get(URL))
      })
      expect(har.log.entries[0].response.content.text).toBe('"name","password"\nada,<redacted>\n')
    })
)

it.effect.each([
  ["text", Buffer.from('hunter2hunter2"}'), true],
  ["text that is cut inside characters", Buffer.from("éhunter2hunter2é").subarray(1, -1), true],
  ["binary", Buffer.from([255, 0, 255, 0, 255, 0, 255, 0]), undefined]
])("a later range of an octet-stream is judged by its bytes: %s", ([, body, _truncated]) =>
  Effect.gen(function* () {
    const headers = { "content-type": "application/octet-stream", "content-range": `bytes 13-${12 + body.length}/99` }
    const har = yield* record({ "/": { status: 206, headers, body } }, function* (pool) {
      yield* textOf(pool.get(URL, { headers: { range: "bytes=13-" } }))
    })
    const { content } = har.log.entries[0].response
    expect([content.size, content._truncated]).toEqual([_truncated ? 0 : body.length, _truncated])
  })
)

const EXCEL = "application/vnd.ms-excel"

it.effect.each([
  ["signs in its column names", EXCEL, `Order #,Login/Owner's name,Share %,password\n1,a,2,${SECRET}\n`],
  ["an old charset", EXCEL, Buffer.from(`user,password\nRené,${SECRET}\n`, "latin1")],
  ["UTF-16", EXCEL, Buffer.from(`\ufeffuser\tpassword\r\nada\t${SECRET}\r\n`, "utf16le")],
  ["the label of JSON", "application/json", `user,password\nada,${SECRET}\n`],
  ["the rest of some JSON", "application/json", `1,2],\n  "tokens": ["${SECRET}"]}`],
  ["a named value in a cell", "text/csv", `id,config\n1,password=${SECRET}\n`],
  ["JSON after its first line", "text/plain", `"Hello, Ada"\n{"tokens":["${SECRET}"]}\n`]
] as const)("what looks like a table hides its credentials with %s", ([, type, body]) =>
  Effect.map(exchange(URL, {}, typed(type, body)), (har) =>
    expect(spelt(har).replaceAll("\\u0000", "")).not.toContain(SECRET)
  )
)

it.effect("a sentence with a comma is not the first line of a table", () => {
  const letter = "Hi Ada, I forgot my password\nCan you help, please\nThanks, Bob"
  return Effect.map(exchange(URL, {}, typed("text/plain", letter)), (har) =>
    expect(har.log.entries[0].response.content.text).toBe(letter)
  )
})
