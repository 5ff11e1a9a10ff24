import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it, onTestFinished } from "vitest"
import { needs } from "../../support/process.js"
import { eventually, isRunning, launchers, workspace } from "./support.js"

// Writes three pids: its own, a child's, and that of a grandchild that ignores TERM.
const family = `
echo $$ >> pids
sleep 300 & echo $! >> pids
sh -c 'sh -c "trap \\"\\" TERM; echo \\$\\$ >> pids; exec sleep 300" & wait' &
wait`

const graceful = `
[ -e again ] && { echo finished; exit 0; }
trap 'echo TERM > heard; exit 0' TERM
echo partial; touch ready; sleep 300 & wait`

const interruptTwice = async ({ child, printed }) => {
  child.kill("SIGINT")
  await printed(/stopping/)
  child.kill("SIGINT")
}

describe.each(Object.entries(launchers))("%s", (_, env) => {
  it("a timeout ends the whole group, with KILL for what ignores TERM", async () => {
    const { exec, lines, results } = workspace({ family }, env())
    const { code } = await exec(["--timeout", "3s", "--out", "out.jsonl", "sh"], "family\n")
    expect([code, lines("pids").length, lines("pids").filter(isRunning)]).toEqual([1, 3, []])
    expect(results()).toMatchObject([{ status: "failed", error: { _tag: "TimeoutException" } }])
  })

  it("so does a cancel", async () => {
    const { start, lines } = workspace({ family }, env())
    const run = start(["sh"], "family\n")
    await eventually(() => lines("pids").length === 3)
    await interruptTwice(run)
    expect([(await run.done).code, lines("pids").filter(isRunning)]).toEqual([130, []])
  })

  it("a command that traps the signal and exits 0 is interrupted, and runs again", async () => {
    const { cwd, start, exec, has, text } = workspace({ graceful }, env())
    const run = start(["sh"], "graceful\n")
    await eventually(() => has("ready"))
    await interruptTwice(run)
    expect(await run.done).toMatchObject({ code: 130, stdout: "", stderr: expect.stringContaining("1 interrupted") })
    expect(text("heard")).toBe("TERM\n")
    writeFileSync(join(cwd, "again"), "")
    expect(await exec(["sh"], "graceful\n")).toMatchObject({ code: 0, stdout: "finished\n" })
  })

  it("one that does so at its timeout has failed", async () => {
    const { code, stdout, stderr } = await workspace({ graceful }, env()).exec(["--timeout", "2s", "sh"], "graceful\n")
    expect([code, stdout]).toEqual([1, "partial\n"])
    expect(stderr).toContain("Timed out")
  })

  it("the first Ctrl-C lets running commands finish, and starts no more", async () => {
    const { cwd, start, has } = workspace({}, env())
    const run = start(["-j1", "--shell", "touch {}; until [ -e go ]; do sleep 0.02; done; echo {}"], "a\nb\n")
    await eventually(() => has("a"))
    run.child.kill("SIGINT")
    await run.printed(/stopping/)
    writeFileSync(join(cwd, "go"), "")
    expect(await run.done).toMatchObject({ code: 130, stdout: "a\n" })
    expect(has("b")).toBe(false)
  })

  it("what a command leaves running is ended, and that is said", async () => {
    const { code, stdout, stderr } = await workspace({}, env()).exec(["--shell", "sleep {} & echo $!"], "300\n")
    expect([code, isRunning(stdout.trim())]).toEqual([0, false])
    expect(stderr).toContain("left processes running")
  })

  it("a daemon that keeps the output open does not hold up the run", async (context) => {
    needs(context, "setsid")
    const command = "setsid sh -c 'echo $$ > pid; exec sleep 300' & until [ -s pid ]; do sleep 0.02; done; echo {}"
    const { exec, text } = workspace({}, env())
    const result = await exec(["--shell", command], "a\n")
    const daemon = Number(text("pid"))
    onTestFinished(() => void process.kill(daemon))
    expect(result).toMatchObject({ code: 0, stdout: "a\n" })
  })
})

describe.each(Object.entries(launchers))("the launcher, %s", (_, env) => {
  it("ends the commands after a kill -9 of taskwright", async () => {
    const { start, lines } = workspace({ family }, env())
    const { child } = start(["sh"], "family\n")
    await eventually(() => lines("pids").length === 3)
    expect(lines("pids").filter(isRunning)).toHaveLength(3)
    child.kill("SIGKILL")
    await eventually(() => !lines("pids").some(isRunning))
  })

  it("is replaced if it dies, and its commands are ended and retried", async () => {
    const { start, lines } = workspace({}, env())
    const command = "[ $TASKWRIGHT_ATTEMPT = 2 ] && exec echo {}; printf '%s\\n' $$ $PPID > pids; sleep 300"
    const { done } = start(["--retries", "1", "--shell", command], "a\n")
    await eventually(() => lines("pids").length === 2)
    const [first, launcher] = lines("pids")
    process.kill(Number(launcher), "SIGKILL")
    expect(await done).toMatchObject({ code: 0, stdout: "a\n" })
    expect(isRunning(first)).toBe(false)
  })

  it("loses nothing of many quick commands at once", { timeout: 300_000 }, async () => {
    const items = Array.from({ length: 1500 }, (_, at) => `${at}\n`).join("")
    expect(await workspace({}, env()).exec(["-qk", "-j200", "printf '%s\\n'"], items)).toMatchObject({
      code: 0,
      stdout: items,
      stderr: ""
    })
  })
})
