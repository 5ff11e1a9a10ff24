/** How many of the newest items' keys it holds. It takes 12 bytes for each. */
export const mostRecentKeys = 2 ** 20

/** FNV-1a. */
const hashOf = (key: string): number => {
  let hash = 0x811c9dc5
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193)
  return hash
}

// Its high bits are the best mixed.
const bucketOf = (hash: number): number => hash >>> Math.clz32(mostRecentKeys - 1)

/** A hash table of fixed size from keys to ids. Ids are added in rising order, and overwrite the oldest. */
export class RecentKeys {
  /** By bucket, its newest id. */
  private readonly newest = new Uint32Array(mostRecentKeys)
  /** By id, its hash and the id before it in its bucket. */
  private readonly hashes = new Int32Array(mostRecentKeys)
  private readonly previous = new Uint32Array(mostRecentKeys)

  add(key: string, id: number): void {
    const hash = hashOf(key)
    this.hashes[id % mostRecentKeys] = hash
    this.previous[id % mostRecentKeys] = this.newest[bucketOf(hash)]!
    this.newest[bucketOf(hash)] = id
  }

  /** Adds to `ids` each one above `after` that may be the key's. None above `after` may have been overwritten. */
  findCandidates(key: string, after: number, ids: Pick<Array<number>, "push">): void {
    const hash = hashOf(key)
    for (let id = this.newest[bucketOf(hash)]!; id > after; id = this.previous[id % mostRecentKeys]!) {
      if (this.hashes[id % mostRecentKeys] === hash) ids.push(id)
    }
  }
}
