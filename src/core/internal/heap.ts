/** A priority queue, least rank first, in which any member can be moved or removed in logarithmic time. */
export class Heap<T> {
  private readonly nodes: Array<{ readonly member: T; readonly rank: number }> = []
  private readonly positions = new Map<T, number>()

  get first(): T | undefined {
    return this.nodes[0]?.member
  }

  /** Infinity when empty. */
  get firstRank(): number {
    return this.nodes[0]?.rank ?? Infinity
  }

  /** A copy, in no order. */
  get members(): Array<T> {
    return this.nodes.map((node) => node.member)
  }

  /** Adds a member, or moves it. */
  set(member: T, rank: number): void {
    this.settle(member, rank, this.positions.get(member) ?? this.nodes.length)
  }

  delete(member: T): void {
    const hole = this.positions.get(member)
    if (hole === undefined) return
    this.positions.delete(member)
    const last = this.nodes.pop()!
    if (hole < this.nodes.length) this.settle(last.member, last.rank, hole)
  }

  private settle(member: T, rank: number, hole: number): void {
    const { nodes } = this
    const fillFrom = (source: number): void => {
      this.positions.set((nodes[hole] = nodes[source]!).member, hole)
      hole = source
    }
    while (hole > 0 && nodes[(hole - 1) >> 1]!.rank > rank) fillFrom((hole - 1) >> 1)
    for (let child = 2 * hole + 1; child < nodes.length; child = 2 * hole + 1) {
      if (child + 1 < nodes.length && nodes[child + 1]!.rank < nodes[child]!.rank) child++
      if (nodes[child]!.rank >= rank) break
      fillFrom(child)
    }
    nodes[hole] = { member, rank }
    this.positions.set(member, hole)
  }
}
