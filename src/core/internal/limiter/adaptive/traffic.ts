/** What has been sent to a service, and what it took. */
export class Traffic {
  inFlight = 0
  /** The calls begun so far, which also numbers them. */
  started = 0
  refused = 0
  /** A moving average over successes. */
  latencyMillis = 0
  /** About the calls accepted in the second before the last one began: a count that decays. */
  lastSecond = 0
  lastStartAt = 0
  /** The most calls at once that were kept up through a run of successes. */
  provenLoad = 0
  private run = { successes: 0, leastLoad: Infinity }

  start(now: number): void {
    this.inFlight++
    this.started++
    this.lastSecond = this.lastSecond * Math.exp((this.lastStartAt - now) / 1000) + 1
    this.lastStartAt = now
  }

  succeed(millis: number): void {
    const { run } = this
    this.latencyMillis += (millis - this.latencyMillis) / (this.latencyMillis === 0 ? 1 : 8)
    run.leastLoad = Math.min(run.leastLoad, this.inFlight--)
    if (++run.successes < run.leastLoad + 4) return
    this.provenLoad = Math.max(this.provenLoad, run.leastLoad)
    this.endRun()
  }

  refuse(): void {
    this.inFlight--
    this.refused++
    this.lastSecond = Math.max(0, this.lastSecond - 1)
    this.endRun()
  }

  endRun(): void {
    this.run = { successes: 0, leastLoad: Infinity }
  }
}
