import { spawn } from "node:child_process"
import { once } from "node:events"
import { readdirSync, readFileSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { binary, cli, scratch } from "../../support/process.js"
import { launchers, workspace } from "./support.js"

const waitFor = (file) => `until [ -e ${file} ]; do sleep 0.02; done`

describe.each(Object.entries(launchers))("%s", (_, env) => {
  it("prints each command's output whole, though they wrote by turns", async () => {
    const command = `echo {}1; echo {}1 >&2; touch {}; ${waitFor("a")}; ${waitFor("b")}; echo {}2; echo {}2 >&2`
    const { stdout, stderr } = await workspace({}, env()).exec(["-q", "-j2", "--shell", command], "a\nb\n")
    expect(["a1\na2\nb1\nb2\n", "b1\nb2\na1\na2\n"]).toContain(stdout)
    expect(stderr).toBe(stdout)
  })

  it("passes large and binary output unchanged, in bounded memory, leaving no file", async (context) => {
    if (process.platform !== "linux") context.skip("reads /proc")
    const size = 400 * 2 ** 20
    const block = Buffer.from(Array.from({ length: 2 ** 20 + 1 }, (_, at) => (at * 31) % 251))
    const files = { block, quarter: block.subarray(0, 2 ** 18 + 1) }
    const [cwd, temporary] = [scratch(files), scratch()]
    const child = spawn(process.execPath, [binary, "exec", "-q", `cat${" {}".repeat(400)}`], {
      cwd,
      env: { ...process.env, ...env(), TMPDIR: temporary }
    })
    context.onTestFinished(() => void child.kill("SIGKILL"))
    /** Has one command print a file 400 times, and gives the peak memory so far. */
    const peakAfter = async (name) => {
      const content = files[name]
      const twice = Buffer.concat([content, content])
      let count = 0
      child.stdin.write(`${name}\n`)
      for await (const bytes of child.stdout.iterator({ destroyOnReturn: false })) {
        const at = count % content.length
        expect(bytes.equals(twice.subarray(at, at + bytes.length))).toBe(true)
        if ((count += bytes.length) === 400 * content.length) break
      }
      return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) * 1024
    }
    // The first brings Node, and the garbage that it lets pile up, to their usual size, which differs by version.
    const [usual, peak] = [await peakAfter("quarter"), await peakAfter("block")]
    child.stdin.end()
    expect(await once(child, "exit")).toEqual([0, null])
    expect(peak - usual).toBeLessThan(size / 4)
    expect(readdirSync(temporary)).toEqual([])
  })

  it("reports each way to fail, and retries only what may change", async () => {
    const files = { "plain.txt": "" }
    const { exec, results } = workspace(files, env())
    const scripts = ["echo one >&2; echo two >&2; exit 3", "kill -9 $$", "exit 127", "x".repeat(500_000)]
    const rows = [
      ...scripts.map((script) => ({ program: "sh", script })),
      ...["./missing", "./plain.txt"].map((program) => ({ program, script: "" }))
    ]
    const { code, stderr } = await exec(
      ["--retries", "1", "--out", "out.jsonl", "{program} -c {script}"],
      JSON.stringify(rows)
    )
    expect(code).toBe(1)
    expect(stderr).toContain("exit code 3: one | two")
    expect(results()).toMatchObject([
      { attempts: 2, error: { _tag: "CommandFailed", exitCode: 3, stderr: "one\ntwo\n" } },
      { attempts: 2, error: { message: "killed by SIGKILL", signal: "SIGKILL" } },
      { attempts: 2, error: { exitCode: 127 } },
      { attempts: 1, error: { message: expect.stringContaining("longer than the system allows") } },
      { attempts: 1, error: { message: expect.stringContaining("cannot start ./missing: there is no such program") } },
      { attempts: 1, error: { message: "cannot start ./plain.txt: it is not executable" } }
    ])
  })

  it("gives a command the environment and no input", async () => {
    const { exec } = workspace({}, { ...env(), ODD: "a=b\né", PERL5OPT: "-Mmissing" })
    const { stdout } = await exec(["-j1", "--shell", 'cat; echo {} "$ODD" $PERL5OPT $TASKWRIGHT_ATTEMPT'], "a\nb\n")
    expect(stdout).toBe("a a=b\né -Mmissing 1\nb a=b\né -Mmissing 1\n")
  })
})

it("prints in input order with -k, though the first ends last", async () => {
  const command = `if [ {} = a ]; then ${waitFor("d")}; fi; echo {}; touch {}`
  expect((await workspace().exec(["-k", "-j2", "--shell", command], "a\nb\nc\nd\n")).stdout).toBe("a\nb\nc\nd\n")
})

it("starts each line with its item under --tag", async () => {
  const { stdout, stderr } = await workspace().exec(
    ["-qk0", "--tag", "--shell", "printf '1\\n\\n{#}'; echo e >&2"],
    "a b\0c\nd\0"
  )
  expect(stdout).toBe("a b\t1\na b\t\na b\t1\nc\\nd\t1\nc\\nd\t\nc\\nd\t2\n")
  expect(stderr).toBe("a b\te\nc\\nd\te\n")
})

it("prints only the last attempt, and keeps one key over all", async () => {
  const { exec, lines } = workspace()
  const command = "echo $TASKWRIGHT_KEY >> keys; echo {} $TASKWRIGHT_ATTEMPT; [ $TASKWRIGHT_ATTEMPT = 2 ]"
  expect(await exec(["--retries", "3", "--shell", command], "a\n")).toMatchObject({ code: 0, stdout: "a 2\n" })
  const [first, second] = lines("keys")
  expect(second).toBe(first)
})

it("fails an item whose output cannot be kept", async () => {
  const { code, stdout, stderr } = await workspace({}, { TMPDIR: "/no/such/folder" }).exec(
    ["head -c {} /dev/zero"],
    "1000000\n"
  )
  expect([code, stdout]).toEqual([1, ""])
  expect(stderr).toMatch(/cannot keep its output: .*TMPDIR/)
})

it("stops when stdout closes, and runs again what it could not print", async () => {
  const { start, exec } = workspace()
  const { child, done } = start(["-j1", "echo"], "a\nb\n")
  child.stdout.destroy()
  const { code, stderr } = await done
  expect(code).toBe(2)
  expect(stderr.match(/^taskwright: .*/gm)).toEqual(["taskwright: stopped: stdout was closed."])
  expect((await exec(["-k", "echo"], "a\nb\n")).stdout).toBe("a\nb\n")
})

describe("the command's text is the job's identity", () => {
  it("so the same one resumes, and another starts anew", async () => {
    const { exec } = workspace()
    await exec(["echo {}"], "a\n")
    expect((await exec(["-k", "echo {}"], "b\na\nc\n")).stdout).toBe("b\nc\n")
    expect((await exec(["echo  {}"], "a\n")).stdout).toBe("a\n")
  })

  it("and another is refused by a journal that was named", async () => {
    const { exec } = workspace()
    await exec(["--journal", "j.db", "echo {}"], "a\n")
    const refused = await exec(["--journal", "j.db", "--shell", "echo {}"], "a\n")
    expect(refused).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("--fresh") })
  })
})

describe.each(["jsonl", "csv"])("failures exported as %s", (format) => {
  it.each([
    ["lines", '=1+1\n007\n\'-x\na, "b"\n', "{}", '[=1+1][007][\'-x][a, "b"]'],
    [
      "rows",
      'id,note\n007,@x\nragged\n12345678901234567890,"a\nb"\n',
      "{id} {note}",
      "[007][@x][12345678901234567890][a\nb]"
    ]
  ])("are the same %s when fed back", async (kind, input, args, expected) => {
    const { cwd, exec } = workspace()
    await exec([`false ${args}`], input)
    const { stdout: failed } = await cli(["export", "--failed", "--format", format], { cwd })
    const again = await exec(["-k", `printf '[%s]' ${args}`], failed)
    expect(again.stdout).toBe(expected)
    expect(again.stderr.includes("could not be read in the run that exported it")).toBe(kind === "rows")
  })
})
