import { writeFileSync } from "node:fs"
import { join } from "node:path"
import iconv from "iconv-lite"
import { expect, it } from "vitest"
import { cli, scratch } from "../../support/process.js"

const job = "export default async (item) => item"
const itemsIn = (stdout) =>
  stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line).item)

it("the flags override every guess", async () => {
  const input = iconv.encode("a:b\nŁódź:1,2\n", "windows-1250")
  const flags = ["--input-format", "csv", "--delimiter", ":", "--encoding", "windows-1250"]
  const { stdout } = await cli(["run", "job.mjs", "-", ...flags], { cwd: scratch({ "job.mjs": job }), input })
  expect(itemsIn(stdout)).toEqual([{ a: "Łódź", b: "1,2" }])
})

it("the rows before a fault stay done, even when the mended file is saved another way", async () => {
  const cwd = scratch({ "job.mjs": job, "in.csv": 'a,b\né,1\n"x,2\n' })
  const broken = await cli(["run", "job.mjs", "in.csv"], { cwd })
  expect(broken).toMatchObject({ code: 2, stderr: expect.stringContaining("in.csv, line 3: a quote opens here") })
  writeFileSync(join(cwd, "in.csv"), iconv.encode("b;a\r\n1;é\r\n2;x\r\n", "utf-16le", { addBOM: true }))
  const mended = await cli(["run", "job.mjs", "in.csv"], { cwd })
  expect(mended).toMatchObject({ code: 0, stderr: expect.stringContaining("1 succeeded, 1 skipped") })
})
