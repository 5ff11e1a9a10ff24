const bits = 25

/** FNV-1a, cut to its best-mixed bits. */
const slotOf = (key: string): number => {
  let hash = 0x811c9dc5
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193)
  return hash >>> (32 - bits)
}

/** A Bloom filter of 4 MiB with one hash. It never denies a key that was added; when full it merely stops helping. */
export class KeyFilter {
  private readonly bytes = new Uint8Array(2 ** bits / 8)

  add(key: string): void {
    const slot = slotOf(key)
    this.bytes[slot >>> 3]! |= 1 << (slot & 7)
  }

  mayHave(key: string): boolean {
    const slot = slotOf(key)
    return (this.bytes[slot >>> 3]! & (1 << (slot & 7))) !== 0
  }
}
