import { Job } from "taskwright/batch"
import { embed, size } from "./embed.mjs"

export default Job.grouped({ name: "embed", size, run: async (rows) => embed(rows) })
