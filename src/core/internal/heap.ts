interface Node<T> {
  readonly member: T
  readonly rank: number
  readonly tieBreak: number
}

const isBefore = <T>(one: Node<T>, other: Node<T>): boolean =>
  one.rank === other.rank ? one.tieBreak < other.tieBreak : one.rank < other.rank

/** A priority queue, least rank first, in which any member can be moved or removed in logarithmic time. */
export class Heap<T> {
  private readonly nodes: Array<Node<T>> = []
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

  /** Adds a member, or moves it. Among equal ranks, the least `tieBreak` comes first. */
  set(member: T, rank: number, tieBreak: number = 0): void {
    this.settle({ member, rank, tieBreak }, this.positions.get(member) ?? this.nodes.length)
  }

  delete(member: T): void {
    const hole = this.positions.get(member)
    if (hole === undefined) return
    this.positions.delete(member)
    const last = this.nodes.pop()!
    if (hole < this.nodes.length) this.settle(last, hole)
  }

  private settle(node: Node<T>, hole: number): void {
    const { nodes } = this
    const fillFrom = (source: number): void => {
      this.positions.set((nodes[hole] = nodes[source]!).member, hole)
      hole = source
    }
    while (hole > 0 && isBefore(node, nodes[(hole - 1) >> 1]!)) fillFrom((hole - 1) >> 1)
    for (let child = 2 * hole + 1; child < nodes.length; child = 2 * hole + 1) {
      if (child + 1 < nodes.length && isBefore(nodes[child + 1]!, nodes[child]!)) child++
      if (!isBefore(nodes[child]!, node)) break
      fillFrom(child)
    }
    nodes[hole] = node
    this.positions.set(node.member, hole)
  }
}
