import { spawn } from "node:child_process"
import { once } from "node:events"
import { readdirSync, readFileSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { binary, scratch } from "../../support/process.js"
import { launchers } from "./support.js"

describe.each(Object.entries(launchers))("%s", (_, env) => {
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
})
