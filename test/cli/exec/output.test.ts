import { describe, expect, it } from "vitest"
import { eventually, launchers, waitFor, workspace } from "./support.js"

const inTwoLanes = { shell: true, batch: { concurrency: 2 } }

describe.each(Object.entries(launchers))("%s", (_, env) => {
  it("prints each command's output whole, though they wrote by turns", async () => {
    const command = `echo {}1; echo {}1 >&2; touch {}; ${waitFor("a")}; ${waitFor("b")}; echo {}2; echo {}2 >&2`
    const { stdout, stderr } = await workspace({}, env()).run(command, "a\nb\n", inTwoLanes)
    expect(["a1\na2\nb1\nb2\n", "b1\nb2\na1\na2\n"]).toContain(stdout)
    expect(stderr).toBe(stdout)
  })

  it("reports each way to fail, and retries only what may change", async () => {
    const scripts = ["echo one >&2; echo two >&2; exit 3", "kill -9 $$", "exit 127", "x".repeat(500_000)]
    const rows = [
      ...scripts.map((script) => ({ program: "sh", script })),
      ...["./missing", "./plain.txt"].map((program) => ({ program, script: "" }))
    ]
    const { run } = workspace({ "plain.txt": "" }, env())
    const { results } = await run("{program} -c {script}", JSON.stringify(rows), {
      batch: { retries: 1, concurrency: 6 }
    })
    expect(results).toMatchObject([
      {
        attempts: 2,
        error: { _tag: "CommandFailed", message: "exit code 3: one | two", exitCode: 3, stderr: "one\ntwo\n" }
      },
      { attempts: 2, error: { message: "killed by SIGKILL", signal: "SIGKILL" } },
      { attempts: 2, error: { exitCode: 127 } },
      { attempts: 1, error: { message: expect.stringContaining("longer than the system allows") } },
      { attempts: 1, error: { message: expect.stringContaining("cannot start ./missing: there is no such program") } },
      { attempts: 1, error: { message: "cannot start ./plain.txt: it is not executable" } }
    ])
  })

  it("gives a command the environment and no input", async () => {
    const { run } = workspace({}, { ...env(), ODD: "a=b\né", PERL5OPT: "-Mmissing" })
    const command = 'cat; echo {} "$ODD" $PERL5OPT $TASKWRIGHT_ATTEMPT'
    const { stdout } = await run(command, "a\nb\n", { shell: true, keepOrder: true })
    expect(stdout).toBe("a a=b\né -Mmissing 1\nb a=b\né -Mmissing 1\n")
  })
})

it("prints in input order, though the first ends last", async () => {
  const command = `if [ {} = a ]; then ${waitFor("d")}; fi; echo {}; touch {}`
  const { stdout } = await workspace().run(command, "a\nb\nc\nd\n", { ...inTwoLanes, keepOrder: true })
  expect(stdout).toBe("a\nb\nc\nd\n")
})

it("prints only the last attempt, and keeps one key over all", async () => {
  const { run, lines } = workspace()
  const command = "echo $TASKWRIGHT_KEY >> keys; echo {} $TASKWRIGHT_ATTEMPT; [ $TASKWRIGHT_ATTEMPT = 2 ]"
  expect(await run(command, "a\n", { shell: true, batch: { retries: 3 } })).toMatchObject({
    statuses: ["succeeded"],
    stdout: "a 2\n"
  })
  const [first, second] = lines("keys")
  expect(second).toBe(first)
})

it("fails an item whose output cannot be kept", async () => {
  const { stdout, results } = await workspace({}, { TMPDIR: "/no/such/folder" }).run(
    "head -c {} /dev/zero",
    "1000000\n",
    { batch: { journal: "j.db" } }
  )
  expect(stdout).toBe("")
  expect(results[0].error.message).toMatch(/cannot keep its output: .*TMPDIR/)
})

it("gives each running command a slot of its own, from 1 to the number of lanes", async () => {
  const command = `mkdir gpu$TASKWRIGHT_SLOT || exit 9; touch {}; ${waitFor(1)}; ${waitFor(2)}; ${waitFor(3)}
    echo $TASKWRIGHT_SLOT; rmdir gpu$TASKWRIGHT_SLOT`
  const input = Array.from({ length: 12 }, (_, at) => `${at + 1}\n`).join("")
  const { stdout, statuses } = await workspace().run(command, input, { shell: true, batch: { concurrency: 3 } })
  expect(new Set(statuses)).toEqual(new Set(["succeeded"]))
  expect(new Set(stdout.trim().split("\n"))).toEqual(new Set(["1", "2", "3"]))
})

it.each([1, 2])("waits out exit code 75 in an adaptive run, spending no retries, with -n %i", async (maxArgs) => {
  const command = "set -- {}; [ $1 = bad ] && exit 3; mkdir refused-$1 2>&- && exit 75; echo {}"
  const options = { shell: true, keepOrder: true, maxArgs, adaptive: true, batch: { adaptive: true, retries: 0 } }
  const { stdout, results } = await workspace().run(command, "a\nb\nbad\n", options)
  expect(stdout.split(/\s/)).toEqual(["a", "b", ""])
  expect(results).toMatchObject([
    { status: "succeeded" },
    { status: "succeeded" },
    { attempts: 1, error: { exitCode: 3 } }
  ])
})

it.each([
  ["whole", "> Authorization: Bearer hunter2hunter2\n"],
  ["coloured", "\u001b[1mx-api-key\u001b[0m: hunter2hunter2\n"],
  ["cut by the end that is kept", `https://me:hunter2hunter2@host/${"x".repeat(1984)}`],
  ["cut by the end that is shown", `GET /?access_token=hunter2hunter2&${"x".repeat(189)}`]
])("stores no credential from stderr: %s", async (_, text) => {
  const { results, stderr } = await workspace({ text }).run("cat {} >&2; false", "text\n", { shell: true })
  expect(JSON.stringify(results)).not.toMatch(/hunter|ter2/)
  expect([results[0].error.stderr.includes("***"), stderr]).toEqual([true, text])
})

describe("with lineBuffer", () => {
  const live = { ...inTwoLanes, lineBuffer: true }

  it("prints whole lines while the commands run, and ends an unfinished one", async () => {
    const { begin, touch } = workspace()
    const { output, done } = begin(
      `printf '{} one\\n{} t'; echo {} >&2; ${waitFor("go")}; printf 'wo\\nend'`,
      "a\nb\n",
      live
    )
    await eventually(() => output.stdout.length >= 12 && output.stderr.length === 4)
    expect(output.stdout.split("\n").sort()).toEqual(["", "a one", "b one"])
    touch("go")
    expect((await done).stdout.split("\n").sort()).toEqual(["", "a one", "a two", "b one", "b two", "end", "end"])
  })

  it("keeps the order if asked, printing the earliest as it goes", async () => {
    const { begin, touch, has } = workspace()
    const { output, done } = begin(`echo {}1; touch {}; ${waitFor("go-{}")}; echo {}2`, "a\nb\n", {
      ...live,
      keepOrder: true
    })
    await eventually(() => has("b") && output.stdout === "a1\n")
    touch("go-a")
    await eventually(() => output.stdout === "a1\na2\nb1\n")
    touch("go-b")
    expect((await done).stdout).toBe("a1\na2\nb1\nb2\n")
  })

  it("prints every attempt, with tags", async () => {
    const options = { ...live, tag: true, batch: { retries: 1 } }
    const { stdout } = await workspace().run("printf $TASKWRIGHT_ATTEMPT; false {}", "key?token=1\n", options)
    expect(stdout).toBe("key?token=1\t1\nkey?token=1\t2\n")
  })

  it("loses and splits no line while the reader is stuck, past what memory holds", async () => {
    let resume
    const reader = new Promise((resolve) => (resume = resolve))
    const { begin, has } = workspace()
    const { done } = begin("seq -f {}%g 100000; touch {}", "a\nb\n", { ...live, reader })
    await eventually(() => has("a") && has("b"))
    resume()
    const lines = (await done).stdout.split("\n")
    expect(lines).toHaveLength(200_001)
    for (const item of "ab") {
      expect(lines.filter((line) => line[0] === item).every((line, at) => line === `${item}${at + 1}`)).toBe(true)
    }
  })
})
