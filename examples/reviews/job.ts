import type { Job } from "taskwright/batch"

const ask = async (call: string, body: string, signal: AbortSignal) => {
  const headers = { authorization: `Bearer ${process.env.SERVICE_KEY}` }
  const response = await fetch(`${process.env.SERVICE_URL}/${call}`, { method: "POST", headers, body, signal })
  if (!response.ok) throw response
  return response.text()
}

export default async (row: { Review: string }, { step }: Job.Context) => {
  const mood = await step("mood", ({ signal }) => ask("mood", row.Review, signal))
  const reply = await step("reply", ({ signal }) => ask("reply", mood, signal))
  return { mood, reply }
}
