import { Job } from "taskwright/batch"

export default Job.make({ name: "noop", run: async () => {} })
