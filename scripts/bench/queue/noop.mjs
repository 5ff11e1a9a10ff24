import { Job } from "taskwright/batch"

export const run = async () => {}
export default Job.make({ name: "noop", run })
